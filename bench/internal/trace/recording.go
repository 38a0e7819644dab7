package trace

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/cortado-cache/cortado/bench/internal/option"
)

// A recording is what package record writes, which documents the format.

const recordingMark = "#cortado-trace "

var recordingOps = map[string]Op{"get": Get, "set": Set, "del": Delete, "clear": Clear, "load": Loaded, "empty": Loaded}

func showsRecording(texts [][]byte, _ Options) bool {
	return bytes.HasPrefix(texts[0], []byte(recordingMark))
}

func (l *reader) readRecording(ls *lines) error {
	own := Options{Key: "key", Weight: "bytes", Time: "time", Op: "op", LoadTime: "load"}
	first, _ := ls.next()
	var version int
	n, _ := fmt.Sscanf(string(trim(first.text)), recordingMark+"%d sample=%g", &version, &l.Rate)
	switch {
	case n > 0 && version != 1 && version != 2:
		return fmt.Errorf("line %d: the recording is of version %d, and this program reads versions 1 and 2", first.number, version)
	case n != 2 || !(l.Rate >= leastRate && l.Rate <= 1):
		return fmt.Errorf("line %d: %s is not the first line of a recording", first.number, show(first.text))
	}
	if err := l.useFixed("a recording of a cache", own); err != nil {
		return err
	}
	l.HidesAbsences = version == 1
	l.use(true, false, false) // if the cache had Weigh, its sizes are weights
	var words [][]byte
	var requests, dropped int
	var weight float64
	var weighted, ended bool
	err := ls.each(func(text []byte) error {
		switch {
		case bytes.HasPrefix(text, []byte(recordingMark)):
			return fatal{errors.New("a second recording starts here; each hashes keys in its own way, so give them as separate files")}
		case ended:
			return fmt.Errorf("%s follows the end of the recording", show(text))
		case text[0] == '#':
			_, err := fmt.Sscanf(string(text), "#end requests=%d weight=%g dropped=%d", &requests, &weight, &dropped)
			ended = err == nil && requests >= 0 && dropped >= 0
			if !ended {
				return fmt.Errorf("%s is not the last line of a recording", show(text))
			}
			return nil
		}
		words = appendWords(words[:0], text)
		e, ok := recordedEvent(words)
		if !ok {
			return fmt.Errorf("%s is not a time, an operation, a key, a weight and a load time", show(text))
		}
		weighted = weighted || e.weight > 0
		return l.addLine(e, 1)
	})
	if !weighted {
		l.Weights = nil
		if l.opts.Weight != "" && err == nil {
			return option.Errorf("the recorded cache had no Weigh, so there is no field for %s", optWeight)
		}
	}
	if !ended {
		l.warn("The recording has no last line, so it was cut short, and its count of requests is an estimate.")
		requests = int(float64(l.Requests) / l.Rate)
	}
	kept := float64(l.Lines.Reads + l.Lines.Writes + l.Lines.Deletes + l.Lines.Other)
	share := kept / (kept + float64(dropped))
	if dropped > 0 {
		l.warn("The recorder dropped %d records (%.1f%%) to keep up, so hits and loads are too low. Record a smaller Sample.", dropped, 100*(1-share))
	}
	if l.Requests > 0 && l.Rate < 1 {
		l.Requests = max(requests, l.Requests)
		l.Fair = float64(l.Requests) * l.Rate * share
		if weight >= 1 && weight <= float64(MaxWeight) {
			l.statedWeight = weight
		}
	}
	return err
}

func recordedEvent(words [][]byte) (e event, ok bool) {
	if len(words) != 5 {
		return e, false
	}
	op, known := recordingOps[string(words[1])]
	at, atOK := parseAmount(words[0], time.Microsecond)
	key, keyErr := strconv.ParseUint(string(words[2]), 16, 64)
	load, loadErr := parseLoad(words[4], time.Microsecond)
	weight, weightOK := int64(unknown), true
	if string(words[3]) != "-" {
		weight, weightOK = parseWhole(words[3], math.MaxInt64)
	}
	e = event{key: key, op: op, weight: min(weight, MaxWeight), time: at, load: load}
	if string(words[1]) == "empty" {
		e.answer = Absent
	}
	return e, known && atOK && keyErr == nil && loadErr == nil && weightOK
}
