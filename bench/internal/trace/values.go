package trace

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

func isInteger(text []byte) bool {
	text = bytes.TrimPrefix(text, []byte("-"))
	return len(text) > 0 && !slices.ContainsFunc(text, func(b byte) bool { return b < '0' || b > '9' })
}

// parseWhole allows 12.0, 12,00 and 1.2e1, but not 12.000, which may be twelve thousand.
func parseWhole(cell []byte, most int64) (int64, bool) {
	if bytes.ContainsAny(cell, "eE") {
		f, err := strconv.ParseFloat(string(cell), 64)
		return int64(f), err == nil && f >= 0 && f <= float64(most) && f == math.Trunc(f)
	}
	if at := bytes.IndexAny(cell, ".,"); at >= 0 {
		if fraction := cell[at+1:]; len(fraction) != 3 && len(bytes.Trim(fraction, "0")) == 0 {
			cell = cell[:at]
		}
	}
	n, err := strconv.ParseInt(string(cell), 10, 64)
	return n, err == nil && n >= 0 && n <= most
}

const day = 24 * time.Hour

var (
	units     = byWord(map[time.Duration]string{time.Nanosecond: "ns", time.Microsecond: "us µs", time.Millisecond: "ms", time.Second: "s", day: "d"})
	unitWords = byWord(map[time.Duration]string{
		time.Nanosecond: "ns nanos", time.Microsecond: "us µs usec micros",
		time.Millisecond: "ms msec millis milliseconds", time.Second: "s sec secs seconds",
	})
	unitNames = map[time.Duration]string{time.Nanosecond: "nanoseconds", time.Microsecond: "microseconds", time.Millisecond: "milliseconds", time.Second: "seconds", day: "days"}

	unitWord = regexp.MustCompile(`(?:[ _.(\[-]([a-zA-Zµ]+)[)\]]?|[a-z]([A-Z][a-z]+))$`)
)

// cutUnit splits an option's value such as "took:ms".
func cutUnit(value string) (field string, unit time.Duration) {
	if at := strings.LastIndexByte(value, ':'); at > 0 && units[value[at+1:]] != 0 {
		return value[:at], units[value[at+1:]]
	}
	return value, 0
}

// unitOf returns the unit that a field's name gives, as in took_ms or tookMs, or 0.
func unitOf(name string) time.Duration {
	if name == "request_time" || name == "upstream_response_time" { // nginx's
		return time.Second
	}
	if m := unitWord.FindStringSubmatch(name); m != nil {
		return unitWords[strings.ToLower(m[1]+m[2])]
	}
	return 0
}

// parseAmount reads a number of units that is not negative. A comma may be its
// decimal point, except in a number such as 1,234.
func parseAmount(cell []byte, unit time.Duration) (time.Duration, bool) {
	if n, err := strconv.ParseInt(string(cell), 10, 64); err == nil {
		return time.Duration(n) * unit, n >= 0 && n <= int64(maxTime/unit)
	}
	whole, fraction, comma := bytes.Cut(cell, []byte(","))
	if comma && len(fraction) == 3 && len(whole) <= 3 && string(whole) != "0" {
		return 0, false
	}
	if !comma {
		whole, fraction, _ = bytes.Cut(cell, []byte("."))
	}
	// A float64 holds a time since 1970 only to a quarter of a microsecond.
	if isInteger(whole) && isInteger(fraction) && whole[0] != '-' {
		d, ok := parseAmount(whole, unit)
		part, err := strconv.ParseFloat("0."+string(fraction), 64)
		return d + time.Duration(math.Round(part*float64(unit))), ok && err == nil
	}
	f, err := strconv.ParseFloat(string(cell), 64)
	f *= float64(unit)
	return time.Duration(math.Round(f)), err == nil && f >= 0 && f <= float64(maxTime)
}

// maxTime is in the year 2220, which leaves room to add a load time.
const maxTime = 250 * 365 * day

// timeParser reads the times of one field, as durations since 1970 or since the log's own zero.
type timeParser struct {
	unit   time.Duration // of a number; if 0, the first number settles it
	layout int           // that served last

	lastText []byte // neighbouring lines often have the same time
	last     time.Duration
}

var layouts = []string{
	time.RFC3339, "02/Jan/2006:15:04:05 -0700", time.DateTime, "2006-01-02T15:04:05", "2006-01-02T15:04:05Z0700",
	"2006-01-02 15:04:05Z07:00", "2006-01-02 15:04:05Z07", "2006-01-02 15:04:05 Z0700", "2006-01-02 15:04:05 Z07:00", "2006-01-02 15:04:05 MST",
	"2006-01-02 15:04:05 -0700 MST", "2006/01/02 15:04:05", "20060102150405", time.RFC1123, time.RFC1123Z,
	"02/Jan/2006:15:04:05", "02/Jan/2006 15:04:05", time.Stamp, "Jan 2, 2006 @ 15:04:05", "2006-01-02 150405", "20060102 150405", "060102 150405",
}

var (
	errTime   = errors.New("must be like 2026-01-31T10:00:00Z, or a number")
	errSerial = errors.New("may count seconds or a spreadsheet's days; put :s or :d after the field's name")
)

func (p *timeParser) parse(cell []byte) (t time.Duration, err error) {
	if len(cell) > 0 && bytes.Equal(cell, p.lastText) {
		return p.last, nil
	}
	t, err = p.parseNumber(cell)
	if errors.Is(err, errTime) {
		t, err = p.parseDate(cell)
	}
	if err == nil {
		p.lastText, p.last = append(p.lastText[:0], cell...), t
	}
	return t, err
}

func (p *timeParser) parseNumber(cell []byte) (time.Duration, error) {
	if bytes.ContainsAny(cell, ": ") {
		return 0, errTime
	}
	unit := p.unit
	if unit == 0 {
		n, ok := parseAmount(cell, 1)
		switch {
		case !ok, len(cell) == len("20060102150405") && n > 19e12 && n < 21e12:
			return 0, errTime
		case n >= 36_500 && n < 55_000: // the years 2000 to 2050
			return 0, errSerial
		}
		// A time since 1970 shows its unit by its size.
		for unit = time.Second; n >= 1e11; n /= 1000 {
			unit /= 1000
		}
	}
	t, ok := parseAmount(cell, unit)
	if !ok {
		return 0, errTime
	}
	p.unit = unit
	return t, nil
}

func (p *timeParser) parseDate(cell []byte) (time.Duration, error) {
	text := string(cell)
	for range layouts {
		if t, err := time.ParseInLocation(layouts[p.layout], text, time.UTC); err == nil {
			if layouts[p.layout] == time.Stamp { // syslog has no year, so take one that has every day
				t = t.AddDate(2000, 0, 0)
			}
			if since := t.Sub(time.Unix(0, 0)); since >= 0 && since <= maxTime {
				return since, nil
			}
		}
		p.layout = (p.layout + 1) % len(layouts)
	}
	return 0, errTime
}

var (
	errLoad = errors.New("must be like 12ms, or a number, and under a day")
	errUnit = errors.New("has no unit; put :s, :ms, :us or :ns after the field's name")
)

// parseLoad reads a load time. unit is that of a bare number, or 0 if there is none.
func parseLoad(cell []byte, unit time.Duration) (time.Duration, error) {
	switch string(cell) {
	case "", "-", "-1":
		return unknown, nil
	}
	if first, rest, ok := bytes.Cut(cell, []byte(", ")); ok { // nginx lists the time of each try
		a, err := parseLoad(first, unit)
		if err != nil {
			return 0, err
		}
		b, err := parseLoad(rest[:min(len(rest), 200)], unit)
		return max(a, b, a+b), err
	}
	took, ok := parseAmount(cell, cmp.Or(unit, 1))
	if ok && unit == 0 && took != 0 {
		return 0, errUnit
	}
	if !ok {
		var err error
		took, err = time.ParseDuration(strings.ReplaceAll(string(cell), " ", ""))
		ok = err == nil
	}
	if !ok || took < 0 || took >= day {
		return 0, errLoad
	}
	return took, nil
}
