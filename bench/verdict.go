package bench

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/bench/internal/chart"
	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// Verdict is the options that the replays of one trace speak for, and the result of one
// replay of the whole trace with exactly those.
type Verdict struct {
	// Capacity is the smallest, to within a few percent, that gets 95% of the hits that no
	// limit would with this TTL. With Options.Sizes it is the smallest of those that does,
	// or else the largest.
	Capacity int64   `json:"capacity"`
	Percent  float64 `json:"percent"` // of requests that hit with these options
	Replay   Replay  `json:"replay"`  // that, with its error and the load on the origin

	// TooShort says that the trace does not settle Capacity: it calls for a
	// fifth more than its first half does, so a longer one may call for more again.
	TooShort bool `json:"too_short,omitempty"`

	// Backend is the first of Options.Backends, unless another beats it by more than the noise.
	Backend string   `json:"backend"`
	Ties    []string `json:"ties,omitempty"` // the others within the noise of it

	// TTL is the shortest of those tried that keeps 95% of the hits. If none does, it is the
	// longest of Options.TTLs that the trace outlasts, or else 0. RefreshAfter is set if it spares
	// a tenth of the callers who wait. Both are 0 for a trace without times, or too short a one.
	TTL          time.Duration `json:"ttl_ns,omitempty"`
	RefreshAfter time.Duration `json:"refresh_after_ns,omitempty"`

	// NotFoundTTL is set if the trace has absent keys. It is TTL, or without that cortado.Forever.
	NotFoundTTL time.Duration `json:"not_found_ttl_ns,omitempty"`

	KeepSlow bool `json:"keep_slow,omitempty"` // it saves callers more time than the noise

	Text    []string `json:"text"`    // all this in plain words, the result first
	Options string   `json:"options"` // and as Go source
}

// judge sets h's verdict, and the tables that go with it.
func (s *study) judge(h *HitsResult) {
	c := s.choose()
	result := s.result(c.setting)
	v := &Verdict{
		Capacity: c.size, Percent: result.Percent, Replay: result, TooShort: float64(c.size) > 1.2*float64(c.earlier),
		Backend: s.Backends[c.backend].Name, TTL: c.ttl, RefreshAfter: c.refreshAfter, NotFoundTTL: c.notFoundTTL(), KeepSlow: c.keepSlow,
	}
	v.Options = v.source(h.Weighted)
	h.Verdict, h.Expiry, h.KeepSlow = v, s.expiry(c), s.compareKeepSlow(c)

	s.sayResult(v)
	s.sayCapacity(v, c)
	s.sayTTLs(v, c)
	s.sayAnswers(v, c)
	s.sayBackends(v, c)
	s.sayKeepSlow(v, c)
	if s.oracle.Achievable == 0 {
		v.Text, v.Options = []string{"No request finds a value that an earlier line left, so no cache can help."}, ""
	}
}

func (with setting) notFoundTTL() time.Duration {
	if !with.keepAbsent {
		return 0
	}
	return cmp.Or(with.ttl, cortado.Forever)
}

func (v *Verdict) say(format string, args ...any) {
	v.Text = append(v.Text, fmt.Sprintf(format, args...))
}

// hits returns the hit ratio, and its error if that shows.
func (r Replay) hits() string {
	if r.Error < 0.05 {
		return fmt.Sprintf("%.1f%%", r.Percent)
	}
	return fmt.Sprintf("%.1f%% (±%.1f)", r.Percent, r.Error)
}

func (r Replay) loads() string {
	if r.LoadsError <= r.MeanLoads/100 {
		return chart.Number(r.MeanLoads) + " loads a second"
	}
	return fmt.Sprintf("%s (±%s) loads a second", chart.Number(r.MeanLoads), r.loadsError())
}

// loadsError has two digits.
func (r Replay) loadsError() string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(r.LoadsError, 'g', 2, 64), 64)
	return chart.Number(rounded)
}

// would tells what another setting comes to.
func (c choice) would(with setting) string {
	r := c.near.result(with)
	if c.near.log.Times == nil {
		return r.hits() + " would hit"
	}
	return r.hits() + " would hit, for " + r.loads()
}

func (s *study) sayResult(v *Verdict) {
	r := v.Replay
	if s.log.Times == nil {
		v.say("%s of requests hit with these Options, and the rest go to the origin.", r.hits())
	} else {
		v.say("%s of requests hit with these Options. The origin gets %s, and %s in the busiest %s.",
			r.hits(), r.loads(), chart.Number(r.PeakLoads), brief(s.peakWindow()))
	}
	if s.log.Rate == 1 {
		return
	}
	advice := ""
	if r.Error > r.Percent/4 {
		advice = " That is too far to choose by, so use a larger sample."
	}
	v.say("Sample: these are estimates from %s%% of the keys, and ± is how far each may be off.%s", chart.Number(100*s.log.Rate), advice)
}

func (s *study) sayCapacity(v *Verdict, c choice) {
	size := func(n int64) string {
		switch {
		case s.log.Weights != nil:
			return "a total weight of " + comma(n)
		case n == 1:
			return "1 entry"
		}
		return comma(n) + " entries"
	}
	if v.TooShort {
		v.say("The trace is too short to settle the capacity. Its first half calls for only %s, so a longer one may call for more than %s.",
			size(c.earlier), comma(c.size))
	}
	claim := "%s is the smallest that gets 95%% of the hits that no limit would."
	switch {
	case !c.reaches:
		claim = "no size that was tried gets 95%% of the hits that no limit would. The largest is %s."
	case len(s.Sizes) > 0:
		claim = "%s is the smallest of the sizes given that gets 95%% of the hits that no limit would."
	case s.tooSmall(c.size / 2):
		claim = "%s gets 95%% of the hits that no limit would. Less may do, but the sample is too small to tell."
	}
	v.say("Capacity: "+claim, size(c.size))
	twice := c.at(min(c.size, math.MaxInt64/2) * 2)
	c.near.prepare("capacity", twice, c.unlimited())
	v.say("With twice the capacity, %s. With no limit, %s would.", c.would(twice), c.near.result(c.unlimited()).hits())
}

func (s *study) sayTTLs(v *Verdict, c choice) {
	span, never := brief(roughly(s.log.Span)), c.expiring(0, 0)
	switch {
	case s.log.Times == nil:
		v.say("TTL: the trace has no times, so nothing is known of it.")
		return
	case c.ttls[0] >= s.log.Span:
		v.say("TTL: the trace lasts only %s, which is too short to tell. Replay a longer one.", span)
		return
	case c.ttl == 0:
		v.say("TTL: none is set, since each that a trace of %s can test loses over 5%% of the hits. "+
			"Give the longest that your values allow with -ttls, to have the capacity chosen for it.", span)
	case len(s.TTLs) > 0 && !c.near.keepsEnough(c.expiring(c.ttl, 0).unlimited(), never.unlimited()):
		v.say("TTL: %s gets the most hits of those given that a trace of %s can test.", brief(c.ttl), span)
	default:
		v.say("TTL: %s is the shortest tried that keeps 95%% of the hits, over a trace of %s. Only you know how stale a value may be.", brief(c.ttl), span)
	}
	for _, ttl := range append(slices.Clone(c.ttls), 0) {
		other, name := c.expiring(ttl, 0), "no expiry"
		if ttl > 0 {
			name = "a TTL of " + brief(ttl)
		}
		if c.refreshAfter > 0 && ttl > 0 {
			name += " and no refresh-ahead"
		}
		isLonger := c.ttl > 0 && (ttl == 0 || ttl > c.ttl)
		switch {
		case ttl >= s.log.Span:
			v.say("A TTL of %s outlasts the trace, so its cost is not known.", brief(ttl))
		case other == c.setting:
		case isLonger && !c.near.keepsEnough(other, other.unlimited()):
			v.say("With %s, %s; or %s with no limit on capacity.", name, c.would(other), c.near.result(other.unlimited()).hits())
		default:
			v.say("With %s, %s.", name, c.would(other))
		}
	}
	if c.ttl > 0 && c.refreshAfter == 0 {
		v.say("Refresh-ahead: at a TTL of %s it spares few callers a wait, so leave it off.", brief(c.ttl))
	}
}

// sayAnswers tells of the requests that the origin has no value for.
func (s *study) sayAnswers(v *Verdict, c choice) {
	forgetful := c.setting
	forgetful.keepAbsent = false
	switch {
	case slices.Contains(s.log.Answers, trace.Absent):
		v.say("NotFoundTTL: some keys are absent, so have the loader return ErrNotFound for them. Without it, %s.", c.would(forgetful))
	case s.log.HidesAbsences:
		v.say("NotFoundTTL: this recording does not tell absent keys from others, so it is set in case there are any.")
	}
	if slices.Contains(s.log.Answers, trace.Failed) {
		v.say("Failures: some loads fail, and a failure is not cached.")
	}
}

func (s *study) sayBackends(v *Verdict, c choice) {
	c.keepSlow = false // the others do not have it
	var others []string
	for _, other := range c.near.rankBackends(c.setting) {
		if other == c.setting {
			continue
		}
		name, referee := s.Backends[other.backend].Name, s.referee(c, other)
		lead, noise := referee.percent(c.setting)-referee.percent(other), referee.noise(c.setting, other)
		gap := fixed(math.Abs(lead), 1)
		if referee.log.Rate < 1 {
			gap += fmt.Sprintf(" (±%.1f)", noise)
		}
		switch {
		case math.Abs(lead) <= noise:
			v.Ties = append(v.Ties, name)
		case lead > 0:
			others = append(others, name+" is "+gap+" points behind")
		default:
			others = append(others, name+" is "+gap+" points ahead")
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
	if v.NotFoundTTL > 0 {
		add("NotFoundTTL", goDuration(v.NotFoundTTL)+",")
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
	if d == cortado.Forever {
		return "cortado.Forever"
	}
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
