package trace

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
)

// The cells that access logs and load balancer logs have in common.
const (
	webURL = iota
	webPath
	webMethod
	webTime
	webStatus
	webBytes
	webClient
	webCells
)

var webNames = []string{"url", "path", "method", "time", "status", "bytes", "client"}

// splitRequest fills in cells from a line such as GET /a?b=c HTTP/1.1. Servers also
// log whatever else they are sent, which is left without a method.
func splitRequest(cells [][]byte, request []byte) {
	method, target, _ := bytes.Cut(request, []byte(" "))
	if at := bytes.LastIndex(target, []byte(" HTTP/")); at >= 0 {
		target = target[:at]
	}
	if target = bytes.TrimSpace(target); len(target) == 0 || len(method) == 0 ||
		slices.ContainsFunc(method, func(b byte) bool { return b < 'A' || b > 'Z' }) {
		return
	}
	cells[webMethod], cells[webURL] = method, target
	cells[webPath], _, _ = bytes.Cut(target, []byte("?"))
}

func isCount(cell []byte) bool { return isInteger(cell) || string(cell) == "-" }

// access splits the common and combined formats of Apache and nginx:
//
//	[host] client ident user [time zone] "request" status bytes ["referer" "agent"] ...
type access struct {
	cells     [][]byte
	url, time []byte
}

func (l *reader) readAccess(ls *lines) error {
	return l.readRecords(ls, &records{
		title: "an access log", names: append(slices.Clone(webNames), "referer", "agent"), split: new(access).split,
		own: Options{Key: "url", Time: "time", Op: "method"}, http: true,
	})
}

var errAccess = errors.New(`not like 192.0.2.1 - - [31/Jan/2026:10:00:00 +0000] "GET / HTTP/1.1" 200 512`)

func (a *access) split(text []byte) ([][]byte, error) {
	const named = webCells + 2
	a.cells = appendWords(blankCells(a.cells, named), text)
	cells, words := a.cells, a.cells[named:]
	at := slices.IndexFunc(words, func(w []byte) bool { return len(w) == len("[31/Jan/2026:10:00:00") && w[0] == '[' && w[3] == '/' })
	if at < 3 || len(words) < at+5 || !bytes.HasSuffix(words[at+1], []byte("]")) || !isCount(words[at+3]) || !isCount(words[at+4]) {
		return nil, fmt.Errorf("%s is %w", show(text), errAccess)
	}
	zone := words[at+1]
	a.time = append(append(append(a.time[:0], words[at][1:]...), ' '), zone[:len(zone)-1]...)
	cells[webTime], cells[webStatus], cells[webBytes], cells[webClient] = a.time, words[at+3], words[at+4], words[at-3]
	copy(cells[webCells:named], words[at+5:])
	splitRequest(cells, words[at+2])
	// One word before the client is a virtual host, unless it is part of a list of proxies.
	if host := words[0]; at == 4 && string(words[1]) != "-" && !bytes.HasSuffix(host, []byte(",")) {
		a.url = append(append(a.url[:0], host...), cells[webURL]...)
		cells[webURL] = a.url
	}
	return cells, nil
}

// balancer splits the logs of AWS's Application and Classic Load Balancers. Only the first has a type.
//
//	[type] time balancer client target in target_time out status target_status received sent "request" ...
type balancer struct{ cells [][]byte }

func (l *reader) readBalancer(ls *lines) error {
	return l.readRecords(ls, &records{
		title: "an AWS load balancer log", names: append(slices.Clone(webNames), "sent_bytes", "target_processing_time"), split: new(balancer).split,
		own: Options{Key: "url", Time: "time", Op: "method", LoadTime: "target_processing_time:s"}, http: true,
	})
}

func (b *balancer) split(text []byte) ([][]byte, error) {
	const named = webCells + 2
	b.cells = appendWords(blankCells(b.cells, named), text)
	cells, words := b.cells, b.cells[named:]
	isTime := func(w []byte) bool { return len(w) >= len("2026-01-31T10:00:00Z") && w[4] == '-' && w[10] == 'T' }
	if len(words) > 0 && !isTime(words[0]) {
		words = words[1:]
	}
	if len(words) < 12 || !isTime(words[0]) || !isCount(words[7]) || !isCount(words[8]) || !isCount(words[10]) ||
		bytes.Count(words[11], []byte(" ")) < 2 {
		return nil, fmt.Errorf("%s is not an entry of an Application or Classic Load Balancer", show(text))
	}
	cells[webTime], cells[webClient], cells[webStatus], cells[webBytes] = words[0], words[2], words[7], words[10]
	cells[webCells], cells[webCells+1] = words[10], words[5]
	splitRequest(cells, words[11])
	return cells, nil
}
