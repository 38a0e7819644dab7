package bench

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/cortado-cache/cortado/bench/internal/chart"
)

// Verdict is the settings that the replays of one trace speak for.
type Verdict struct {
	// Capacity is the smallest that gets 95% of the achievable hits, to within a few
	// percent. With Options.Sizes it is the smallest of those that does, or else the largest.
	Capacity int64   `json:"capacity"`
	Percent  float64 `json:"percent"` // of requests that hit there, with no expiry

	// Backend is the first of Options.Backends, unless another beats it by more than the noise.
	Backend string   `json:"backend"`
	Ties    []string `json:"ties,omitempty"` // the others within the noise of it

	// TTL is the shortest of those tried that keeps 95% of the hits, or else the
	// longest that the trace outlasts. RefreshAfter is set if it spares a tenth of
	// the callers who wait. Both are 0 for a trace without times, or too short a one.
	TTL          time.Duration `json:"ttl_ns,omitempty"`
	RefreshAfter time.Duration `json:"refresh_after_ns,omitempty"`

	KeepSlow bool `json:"keep_slow,omitempty"` // it saves callers more time than the noise

	Text    []string `json:"text"`    // all this in plain words
	Options string   `json:"options"` // and as Go source
}

// enough is the share of the hits that a capacity or a TTL should keep.
const enough = 0.95

// judge sets h's verdict, and replays what that takes.
func (s *study) judge(ctx context.Context, h *HitsResult) error {
	target := enough * h.Achievable
	at, err := s.smallest(ctx, 0, h.Sizes, target)
	if err != nil {
		return err
	}
	if best := s.ranked(at.size)[0]; s.beats(s.tallies[point{best, at.size}], s.tallies[at]) {
		if at, err = s.smallest(ctx, best, h.Sizes, target); err != nil {
			return err
		}
	}
	h.Sizes = ascending(append(h.Sizes, at.size))
	v := &Verdict{Capacity: at.size, Percent: s.percent(s.tallies[at]), Backend: s.Backends[at.backend].Name}
	h.Verdict = v
	s.judgeCapacity(h)
	s.judgeBackend(v, at)
	if s.log.Times == nil {
		v.say("TTL: the trace has no times, so nothing is known of it.")
	} else {
		var timelines []*timeline
		if h.Expiry, timelines, err = s.expiry(ctx, at); err != nil {
			return err
		}
		s.judgeTTL(v, h.Expiry.Replays, timelines)
	}
	if err := s.judgeKeepSlow(ctx, h); err != nil {
		return err
	}
	if v.Options = v.source(h.Weighted); h.Achievable == 0 {
		v.Text, v.Options = []string{"No request finds a value that an earlier line left, so no cache can help."}, ""
	}
	return nil
}

// smallest returns the least size at which a backend reaches target, or else the
// largest. Every backend has been replayed at sizes, and is at the result.
func (s *study) smallest(ctx context.Context, backend int, sizes []int64, target float64) (point, error) {
	reaches := func(size int64) bool { return s.percent(s.tallies[point{backend, size}]) >= target }
	at := slices.IndexFunc(sizes, reaches)
	if at < 0 {
		return point{backend, sizes[len(sizes)-1]}, s.confirm(ctx, sizes[len(sizes)-1])
	}
	low, high := int64(0), sizes[at]
	if at > 0 {
		low = sizes[at-1]
	}
	for len(s.Sizes) == 0 && float64(high) > 1.03*float64(low) {
		middle, unit := twoDigits(max(1, high/4, int64(math.Sqrt(float64(low)*float64(high)))))
		if middle <= low {
			middle += unit
		}
		if middle >= high || s.tooSmall(middle) {
			break
		}
		if err := s.replay(ctx, "capacity", point{backend, middle}); err != nil {
			return point{}, err
		}
		if reaches(middle) {
			high = middle
		} else {
			low = middle
		}
	}
	if err := s.replayAll(ctx, []int64{high}); err != nil {
		return point{}, err
	}
	return point{backend, high}, s.confirm(ctx, high)
}

func (v *Verdict) say(format string, args ...any) {
	v.Text = append(v.Text, fmt.Sprintf(format, args...))
}

func (s *study) judgeCapacity(h *HitsResult) {
	v := h.Verdict
	size := comma(v.Capacity) + " entries"
	if h.Weighted {
		size = "a total weight of " + comma(v.Capacity)
	} else if v.Capacity == 1 {
		size = "1 entry"
	}
	claim := "%s is the smallest that gets 95%% of the achievable hits."
	switch {
	case v.Percent < enough*h.Achievable:
		claim = "no size that was tried gets 95%% of the achievable hits. The largest is %s."
	case len(s.Sizes) > 0:
		claim = "%s is the smallest of the sizes given that gets 95%% of the achievable hits."
	case s.tooSmall(v.Capacity / 2):
		claim = "%s gets 95%% of the achievable hits. Less may do, but the sample is too small to tell."
	}
	v.say("Capacity: "+claim+" With it %.1f%% of requests hit, and with no limit %.1f%% would.", size, v.Percent, h.Achievable)
}

func (s *study) judgeBackend(v *Verdict, at point) {
	var others []string
	for _, b := range s.ranked(at.size) {
		name, other := s.Backends[b].Name, s.tallies[point{b, at.size}]
		switch lead := v.Percent - s.percent(other); {
		case b == at.backend:
		case math.Abs(lead) <= s.noise(s.tallies[at], other):
			v.Ties = append(v.Ties, name)
		case lead > 0:
			others = append(others, fmt.Sprintf("%s is %.1f points behind", name, lead))
		default:
			others = append(others, fmt.Sprintf("%s is %.1f points ahead", name, -lead))
		}
	}
	if len(v.Ties) > 0 {
		others = slices.Insert(others, 0, "it ties with "+strings.Join(v.Ties, " and "))
	}
	if len(others) == 0 {
		v.say("Backend: %s, the only one tried.", v.Backend)
		return
	}
	v.say("Backend: %s. At that capacity, %s.", v.Backend, strings.Join(others, ", and "))
}

// judgeTTL takes replays in the order of Expiry.Replays.
func (s *study) judgeTTL(v *Verdict, replays []Replay, timelines []*timeline) {
	last := len(replays) - 1
	never, chosen := replays[last], 0
	for chosen+2 < last && replays[chosen+2].TTL < s.log.Span && replays[chosen].Percent < enough*never.Percent {
		chosen += 2
	}
	plain, ahead := replays[chosen], replays[chosen+1]
	span := brief(roughly(s.log.Span))
	if replays[0].TTL >= s.log.Span {
		v.say("TTL: the trace lasts only %s, so nothing would expire. Replay a longer one.", span)
		return
	}
	claim := "%s is the shortest tried that keeps 95%% of those hits."
	if v.TTL = plain.TTL; plain.Percent < enough*never.Percent {
		claim = "none that was tried keeps 95%% of those hits. The nearest is %s."
	}
	v.say("TTL: "+claim+" The trace lasts %s. Choose the longest TTL that your values allow.", brief(v.TTL), span)
	v.say("With no expiry, %.1f%% hit, and the origin gets %s loads a second.", never.Percent, chart.Number(never.MeanLoads))
	for i := last - 2; i >= 0; i -= 2 {
		r, cost := replays[i], "nothing beyond the noise"
		if r.TTL >= s.log.Span {
			v.say("A TTL of %s outlasts the trace, so its cost is not known.", brief(r.TTL))
			continue
		}
		if s.beats(&timelines[last].tally, &timelines[i].tally) {
			cost = fmt.Sprintf("%.1f points", never.Percent-r.Percent)
		}
		v.say("A TTL of %s costs %s: %.1f%% hit, with %s loads a second.", brief(r.TTL), cost, r.Percent, chart.Number(r.MeanLoads))
	}
	if ahead.Waiting > 0.9*plain.Waiting || !s.beats(&timelines[chosen+1].tally, &timelines[chosen].tally) {
		v.say("Refresh-ahead: at a TTL of %s it spares few callers a wait, so leave it off.", brief(v.TTL))
		return
	}
	v.RefreshAfter = ahead.RefreshAfter
	v.say("Refresh-ahead: after %s, it cuts the callers who wait from %.1f%% to %.1f%%, with %s loads a second.",
		brief(v.RefreshAfter), plain.Waiting, ahead.Waiting, chart.Number(ahead.MeanLoads))
}

// source returns the verdict as a cortado.Options.
func (v *Verdict) source(weighted bool) string {
	fields := [][2]string{{"Capacity", strings.ReplaceAll(comma(v.Capacity), ",", "_") + ","}}
	add := func(name, value string) { fields = append(fields, [2]string{name, value}) }
	if weighted {
		add("Weigh", "weigh, // yours")
	}
	switch v.Backend {
	case defaultBackend:
	case "lru", "ristretto":
		add("Backend", v.Backend+".New[K, V],")
	default:
		add("Backend", fmt.Sprintf("backend, // yours: %q", v.Backend))
	}
	if v.TTL > 0 {
		add("TTL", goDuration(v.TTL)+",")
	}
	if v.RefreshAfter > 0 {
		add("RefreshAfter", goDuration(v.RefreshAfter)+",")
	}
	if v.KeepSlow {
		add("KeepSlow", "true,")
	}
	width := 0
	for _, f := range fields {
		width = max(width, len(f[0])+len(":"))
	}
	var out strings.Builder
	out.WriteString("cortado.Options[K, V]{\n")
	for _, f := range fields {
		fmt.Fprintf(&out, "\t%-*s %s\n", width, f[0]+":", f[1])
	}
	return out.String() + "}"
}

func goDuration(d time.Duration) string {
	for _, unit := range []struct {
		time.Duration
		name string
	}{{time.Hour, "Hour"}, {time.Minute, "Minute"}, {time.Second, "Second"}, {time.Millisecond, "Millisecond"}} {
		if d%unit.Duration == 0 {
			return strings.TrimPrefix(fmt.Sprintf("%d * time.%s", d/unit.Duration, unit.name), "1 * ")
		}
	}
	return fmt.Sprintf("%d * time.Nanosecond", d)
}
