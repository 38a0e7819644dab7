package origin

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cortado-cache/cortado/bench/internal/trace"
)

// answers returns a letter for each event that is left: a get's answer, or d for a delete.
func answers(t *testing.T, version int, records string, opts trace.Options) (letters string) {
	t.Helper()
	log, err := trace.Read(strings.NewReader(fmt.Sprintf("#cortado-trace %d sample=1\n%s", version, records)), opts)
	if err != nil {
		t.Fatal(err)
	}
	log = Answer(log)
	for i := range log.Keys {
		if log.Op(i) == trace.Delete {
			letters += "d"
		} else {
			letters += []string{trace.Found: "v", trace.Absent: "a", trace.Failed: "f"}[log.Answer(i)]
		}
	}
	return letters
}

func TestGetsHaveTheAnswersOfTheirLoads(t *testing.T) {
	const get, later = "0 get a - -\n", "50000 get a - -\n"
	for name, tt := range map[string]struct {
		version int
		records string
		opts    trace.Options
		want    string
	}{
		"a value":                   {2, get + "9000 load a - 9000\n" + later, trace.Options{}, "vv"},
		"an absence that hits":      {2, get + "9000 empty a - 9000\n" + later, trace.Options{}, "aa"},
		"a value that was refused":  {2, get + "9000 empty a - 9000\n" + later + "59000 empty a - 9000\n", trace.Options{}, "vv"},
		"a shared failure":          {2, get + "5000 get a - -\n9000 empty a - 9000\n9001 del a - -\n" + later + "59000 load a - 9000\n", trace.Options{}, "ffv"},
		"a delete after a value":    {2, get + "9000 load a - 9000\n9001 del a - -\n", trace.Options{}, "vd"},
		"a failure in version 1":    {1, get + "9000 load a - 9000\n9001 del a - -\n", trace.Options{}, "f"},
		"a later delete, version 1": {1, get + "9000 load a - 9000\n12000 del a - -\n", trace.Options{}, "vd"},
		"a failure without times":   {1, get + "9000 load a - 9000\n9001 del a - -\n", trace.Options{Time: "none", LoadTime: "none"}, "f"},
	} {
		if got := answers(t, tt.version, tt.records, tt.opts); got != tt.want {
			t.Errorf("%s: got %s, want %s", name, got, tt.want)
		}
	}
}

func TestHitsFailAsOftenAsLoadsDid(t *testing.T) {
	var records strings.Builder
	const keys = 2000
	for key := range keys { // every fourth key fails once, which is a fifth of the loads
		at := key * 100_000
		if key%4 == 0 {
			fmt.Fprintf(&records, "%[1]d get %[2]x - -\n%[1]d empty %[2]x - 0\n%[1]d del %[2]x - -\n", at, key)
		}
		fmt.Fprintf(&records, "%[1]d get %[2]x - -\n%[1]d load %[2]x - 0\n%[3]d get %[2]x - -\n", at+10_000, key, at+20_000)
	}
	if got := strings.Count(answers(t, 2, records.String(), trace.Options{}), "f") - keys/4; got < keys*17/100 || got > keys*23/100 {
		t.Errorf("%d of %d hits fail, want a fifth", got, keys)
	}
}
