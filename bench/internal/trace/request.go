package trace

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
)

// The fields of a line that has an HTTP request in it.
const (
	requestURL = iota
	requestPath
	requestMethod
	requestTime
	requestStatus
	requestBytes
	requestClient
	requestReferer
	requestAgent
	requestLoad
)

var requestNames = []string{"url", "path", "method", "time", "status", "bytes", "client", "referer", "agent", "target_processing_time"}

func showsAccess(texts [][]byte, _ Options) bool {
	return len((&source{split: new(requests).split}).learn(texts).sample)*2 > len(texts)
}

// requests finds a request line, such as GET /a HTTP/1.1, wherever it stands among the
// words of a line. Its time is the nearest before it, or else after it. Its status is the
// next word, or else the first such number after the time. Its size follows the status.
//
// Two layouts also fix the places of other fields, and of a request that is not HTTP:
//
//	common:   [host] client ident user [time zone] "request" status bytes ["referer" "agent"]
//	balancer: time balancer client target in load out status target_status received bytes "request"
type requests struct {
	sizeAfter int  // how many words from the status to the size
	useHost   bool // a virtual host goes into the URL

	// Of the last line.
	cells     [][]byte
	url, time []byte
	status    int    // its index in cells, or -1
	host      []byte // the word in the place of a virtual host
	standard  bool   // it has one of the two layouts, and no prefix
}

var hostName = regexp.MustCompile(`^(?i)(([\w*-]+\.)+[a-z][\w-]*\.?|\d+(\.\d+){3}|localhost|_|[a-z][\w-]*:\d+|\[[\da-f:]+\])(:\d+)?$`)

// openAccess learns from the first lines what one line cannot show.
func openAccess(texts [][]byte, _ Options) *source {
	const farthestSize = 6
	r := &requests{sizeAfter: farthestSize}
	var hosts [][]byte
	standard := 0
	for _, text := range texts {
		cells, _ := r.split(text)
		if r.host != nil {
			hosts = append(hosts, r.host)
		}
		if r.standard && (r.host == nil || hostName.Match(r.host)) {
			standard++
		}
		// A GET has no body, so the first amount after its status is the answer's.
		for n := 1; n < r.sizeAfter && r.status >= 0 && string(cells[requestMethod]) == "GET"; n++ {
			if size, ok := parseWhole(cell(cells, r.status+n), MaxWeight); ok && size > 0 {
				r.sizeAfter = n
			}
		}
	}
	r.useHost = most(hostName.Match)(hosts, Options{})
	s := &source{
		notes: []string{"an access log"}, names: slices.Clone(requestNames), aliases: map[string]string{"sent_bytes": "bytes"},
		split: r.split, own: Options{Key: "url", Op: "method"}, http: true,
	}
	s.mixed = standard*2 <= len(s.learn(texts).sample)
	for at := requestTime; at < len(s.names); at++ { // a wrapper may have the fields that these lines lack
		if !slices.ContainsFunc(s.values(at), func(c []byte) bool { return len(c) > 0 }) {
			s.names[at] = ""
		}
	}
	s.own.Time = s.names[requestTime]
	if s.names[requestLoad] != "" {
		s.own.LoadTime = s.names[requestLoad] + ":s"
	}
	if r.useHost {
		s.notes = append(s.notes, "url starts with the virtual host")
	}
	if first := cell(s.sample, 0); s.mixed && len(cell(first, requestStatus)) > 0 {
		s.notes = append(s.notes, fmt.Sprintf("first url %s with status %s and bytes %s",
			show(first[requestURL]), first[requestStatus], show(first[requestBytes])))
	}
	return s
}

func (r *requests) split(text []byte) ([][]byte, error) {
	r.cells = appendWords(blankCells(r.cells, len(requestNames)), text)
	r.status, r.host, r.standard = -1, nil, false
	words := r.cells[len(requestNames):]
	inQuotes := false // a quote has opened in the middle of a word, as in CSV or JSON
	for at, word := range words {
		switch {
		case at >= 5 && !inQuotes && startLike(words[at-2:], "00/AAA/0000:") && bytes.HasSuffix(words[at-1], []byte("]")) && areCounts(words, at+1, at+2):
			r.readCommon(words, at)
		case at >= 11 && startLike(words[at-11:], "0000-00-00T") && areCounts(words, at-4, at-3, at-1) && bytes.Count(word, []byte(" ")) >= 2:
			r.readBalancer(words, at)
		case isVersion(word[bytes.LastIndexByte(word, ' ')+1:]) && r.setRequest(word):
			r.readAround(words, at, at+1)
		case !inQuotes && isVersion(cell(words, at+2)) && isMethod(word):
			r.setTarget(word, words[at+1])
			r.readAround(words, at, at+3)
		default:
			inQuotes = inQuotes || bytes.IndexByte(word, '"') >= 0
			continue
		}
		return r.cells, nil
	}
	err := fmt.Errorf(`%s has no request such as "GET / HTTP/1.1"`, show(text))
	if startsRequest(text, words) {
		return nil, damaged{err}
	}
	return nil, err
}

// startsRequest reports whether a line starts as the common layout does, or ends inside a quoted request.
func startsRequest(text []byte, words [][]byte) bool {
	for at := range words {
		if string(cell(words, at-2)) == "-" && startLike(words[at:], "00/AAA/0000:") {
			return true
		}
	}
	method, target, _ := bytes.Cut(cell(words, len(words)-1), []byte(" "))
	isOpen := !bytes.HasSuffix(text, []byte(`"`)) && !bytes.ContainsRune(target, '"')
	return isOpen && isMethod(method) && bytes.ContainsRune(target, '/')
}

// readAround finds the fields of a request that is in words[at:end].
func (r *requests) readAround(words [][]byte, at, end int) {
	var afterTime int
	r.time, afterTime = appendTime(r.time[:0], words[:at])
	if afterTime == 0 {
		r.time, _ = appendTime(r.time, words[end:])
	}
	r.cells[requestTime] = r.time
	status := end
	if !isStatus(cell(words, end)) {
		status = afterTime + slices.IndexFunc(words[afterTime:], isStatus)
	}
	if status >= afterTime {
		r.status = len(requestNames) + status
		r.cells[requestStatus], r.cells[requestBytes] = words[status], cell(words, status+r.sizeAfter)
	}
}

func (r *requests) readCommon(words [][]byte, at int) {
	r.setRequest(words[at])
	r.time = appendJoined(r.time[:0], words[at-2:at])
	r.cells[requestTime], r.cells[requestClient] = r.time, words[at-5]
	r.cells[requestStatus], r.cells[requestBytes] = words[at+1], words[at+2]
	r.cells[requestReferer], r.cells[requestAgent] = cell(words, at+3), cell(words, at+4)

	// The word before the client may also be one of a list of proxies, or of a user's name.
	if before := cell(words, at-6); string(words[at-5]) != "-" && !bytes.HasSuffix(before, []byte(",")) {
		r.host = before
	}
	r.standard = r.host == nil || at == 6
	if r.useHost && r.cells[requestURL] != nil {
		r.url = append(append(r.url[:0], r.host...), r.cells[requestURL]...)
		r.cells[requestURL] = r.url
	}
}

func (r *requests) readBalancer(words [][]byte, at int) {
	r.setRequest(words[at])
	r.cells[requestTime], r.cells[requestClient], r.cells[requestLoad] = words[at-11], words[at-9], words[at-6]
	r.cells[requestStatus], r.cells[requestBytes] = words[at-4], words[at-1]
	r.standard = true
}

// setRequest reports whether text is a request line. Servers also log whatever else
// they are sent, which is left without a method.
func (r *requests) setRequest(text []byte) bool {
	method, target, _ := bytes.Cut(text, []byte(" "))
	if at := bytes.LastIndex(target, []byte(" HTTP/")); at >= 0 {
		target = target[:at]
	}
	target = bytes.TrimSpace(target)
	if len(target) == 0 || !isMethod(method) {
		return false
	}
	r.setTarget(method, target)
	return true
}

func (r *requests) setTarget(method, target []byte) {
	r.cells[requestMethod], r.cells[requestURL] = method, target
	r.cells[requestPath], _, _ = bytes.Cut(target, []byte("?"))
}

func isMethod(word []byte) bool {
	return len(word) > 0 && !slices.ContainsFunc(word, func(b byte) bool { return b < 'A' || b > 'Z' })
}

func isVersion(word []byte) bool {
	return len(word) <= len("HTTP/1.1") && bytes.HasPrefix(word, []byte("HTTP/"))
}

func isStatus(word []byte) bool {
	return len(word) == 3 && isInteger(word) && word[0] >= '1' && word[0] <= '5'
}

func areCounts(words [][]byte, places ...int) bool {
	return !slices.ContainsFunc(places, func(at int) bool { return !isInteger(cell(words, at)) && string(cell(words, at)) != "-" })
}
