package record_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/cortado-cache/cortado"
	"github.com/cortado-cache/cortado/adapters/record"
	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type cache = cortado.Cache[string, string]

// start begins to record a new cache, in a bubble. wait returns the result.
func start(ctx context.Context, t *testing.T, w io.Writer, opts record.Options) (c *cache, wait func() (record.Summary, error)) {
	c, err := cortado.New(func(_ context.Context, key string) (string, error) {
		time.Sleep(20 * time.Millisecond)
		return key, nil
	}, cortado.Options[string, string]{Weigh: func(_, v string) int64 { return int64(len(v)) }})
	kit.Is(t, err, nil)
	t.Cleanup(func() { _ = c.Close() })
	var summary record.Summary
	done := make(chan error, 1)
	go func() {
		var err error
		summary, err = record.Trace(ctx, w, c, opts)
		done <- err
	}()
	synctest.Wait()
	return c, func() (record.Summary, error) { err := <-done; return summary, err }
}

func TestFormat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var hashes []string
		for range 2 {
			var out strings.Builder
			c, wait := start(t.Context(), t, &out, record.Options{Duration: time.Second})
			_, _ = c.Get(t.Context(), "secret")
			_, _ = c.Get(t.Context(), "secret")
			c.Set("secret", "abc")
			c.Invalidate("secret")
			c.InvalidateAll()
			summary, err := wait()
			kit.Is(t, err, nil)
			hash := regexp.MustCompile(`get (\w+)`).FindStringSubmatch(out.String())[1]
			kit.Equal(t, "trace", strings.ReplaceAll(out.String(), hash, "K"), "#cortado-trace 2 sample=1\n0 get K - -\n20000 load K 6 20000\n"+
				"20000 get K 6 -\n20000 set K 3 -\n20000 del K - -\n20000 clear 0 - -\n#end requests=2 weight=6 dropped=0\n")
			kit.Equal(t, "summary", summary, record.Summary{Records: 6})
			hashes = append(hashes, hash)
		}
		kit.Equal(t, "two recordings hash a key alike", hashes[0] == hashes[1], false)
	})
}

// watchOnly hides every other method of a cache.
type watchOnly struct{ record.Cache[string] }

func TestLoadThatLeavesNoValue(t *testing.T) {
	const head = " sample=1\n0 get K - -\n"
	for want, hide := range map[string]bool{
		"#cortado-trace 2" + head + "1000 empty K - 1000\n1000 get K - -\n2000 empty K - 1000\n2000 del K - -\n": false,
		"#cortado-trace 1" + head + "1000 load K - 1000\n1000 get K - -\n2000 load K - 1000\n2000 del K - -\n":   true,
	} {
		synctest.Test(t, func(t *testing.T) {
			c, err := cortado.New(func(_ context.Context, key string) (string, error) {
				time.Sleep(time.Millisecond)
				return "", map[string]error{"absent": cortado.ErrNotFound, "broken": errors.New("down")}[key]
			}, cortado.Options[string, string]{NotFoundTTL: time.Minute})
			kit.Is(t, err, nil)
			defer c.Close()
			go func() {
				synctest.Wait()
				_, _ = c.Get(t.Context(), "absent")
				_, _ = c.Get(t.Context(), "broken")
			}()
			var recorded record.Cache[string] = c
			if hide {
				recorded = watchOnly{c}
			}
			var out strings.Builder
			_, err = record.Trace(t.Context(), &out, recorded, record.Options{Duration: time.Second})
			kit.Is(t, err, nil)
			got := regexp.MustCompile(` [\da-f]{6,16} `).ReplaceAllString(out.String(), " K ")
			kit.Equal(t, "trace", got, want+"#end requests=2 weight=0 dropped=0\n")
		})
	}
}

func TestRecordingEnds(t *testing.T) {
	for name, tt := range map[string]struct {
		opts   record.Options
		cancel time.Duration
	}{
		"at its Duration":  {record.Options{Duration: 205 * time.Millisecond}, time.Hour},
		"with its context": {record.Options{}, 205 * time.Millisecond},
		"at its MaxBytes":  {record.Options{MaxBytes: 1000}, time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, cancel := context.WithTimeout(t.Context(), tt.cancel)
				defer cancel()
				var out strings.Builder
				c, wait := start(ctx, t, &out, tt.opts)
				for range 100 {
					c.GetIfPresent("a")
					time.Sleep(10 * time.Millisecond)
				}
				s, err := wait()
				kit.Is(t, err, nil)
				if s.Full != (tt.opts.MaxBytes > 0) || !s.Full && s.Records != 21 || s.Full && out.Len() < 900 || out.Len() > 1000 ||
					!strings.HasSuffix(out.String(), fmt.Sprintf("-\n#end requests=%d weight=0 dropped=0\n", s.Records)) {
					t.Errorf("got %+v, with %s", s, &out)
				}
			})
		})
	}
}

func TestSampleKeepsEveryUseOfSomeKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		c, wait := start(t.Context(), t, &out, record.Options{Duration: time.Second, Sample: 0.1})
		for i := range 30_000 {
			c.GetIfPresent(fmt.Sprint(i % 10_000))
		}
		_, err := wait()
		kit.Is(t, err, nil)
		uses := map[string]int{}
		for _, m := range regexp.MustCompile(`get (\w+)`).FindAllStringSubmatch(out.String(), -1) {
			uses[m[1]]++
		}
		for _, n := range uses {
			kit.Equal(t, "uses of a sampled key", n, 3)
		}
		if len(uses) < 800 || len(uses) > 1200 || !strings.Contains(out.String(), "requests=30000 ") {
			t.Errorf("%d keys, ending %q", len(uses), out.String()[out.Len()-40:])
		}
	})
}

func TestStuckWriterDelaysNoCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lookups = 80_000
		r, w := io.Pipe()
		c, wait := start(t.Context(), t, w, record.Options{Duration: time.Second})
		for i := range lookups { // the bubble would panic if one of these blocked for good
			if c.GetIfPresent("a"); i == 5000 {
				time.Sleep(100 * time.Millisecond)
			}
		}
		time.Sleep(time.Minute)
		c.GetIfPresent("a") // too late to count
		go func() { _, _ = io.Copy(io.Discard, r) }()
		s, err := wait()
		kit.Is(t, errors.Join(err, w.Close()), nil)
		if s.Dropped == 0 || s.Records+s.Dropped != lookups {
			t.Errorf("got %+v", s)
		}
	})
}

func TestWriterErrorEndsTheRecording(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		full, began := errors.New("disk full"), time.Now()
		r.CloseWithError(full)
		c, wait := start(t.Context(), t, w, record.Options{})
		for range 5000 {
			c.GetIfPresent("a")
		}
		_, err := wait()
		kit.Is(t, err, full)
		kit.Equal(t, "it ended at once", time.Since(began) < time.Second, true)
	})
}

func TestBadOptions(t *testing.T) {
	for want, opts := range map[string]record.Options{
		"Duration": {Duration: -1}, "MaxBytes": {MaxBytes: 5}, "Sample must be from": {Sample: 5}, "got NaN": {Sample: math.NaN()},
	} {
		if _, err := record.Trace(t.Context(), io.Discard, new(cache), opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v lacks %q", err, want)
		}
	}
}

// BenchmarkHit shows what a hit costs with no recording, and during one.
func BenchmarkHit(b *testing.B) {
	for _, sample := range []float64{0, 0.01, 1} {
		b.Run(fmt.Sprintf("sample=%v", sample), func(b *testing.B) {
			c, _ := cortado.New[int, int](nil, cortado.Options[int, int]{})
			defer c.Close()
			for key := range 1024 {
				c.Set(key, key)
			}
			if sample > 0 {
				go record.Trace(b.Context(), io.Discard, c, record.Options{Sample: sample, MaxBytes: math.MaxInt64}) //nolint:errcheck // io.Discard cannot fail
			}
			for key := 0; b.Loop(); key++ {
				c.GetIfPresent(key % 1024)
			}
		})
	}
}
