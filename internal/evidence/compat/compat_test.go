package main

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestSuiteKeepsAllThatIsBlackBox(t *testing.T) {
	root := t.TempDir()
	for name, source := range map[string]string{
		"go.mod":           "module old\ngo 1.24.1",
		"a/a.go":           "package a",
		"a/export_test.go": "package a; func (c *Cache) Secret() {}; type fake struct{}; func (fake) Get() {}",
		"a/a_test.go": `package a_test
			import ("os/exec"; "strings"; "` + module + `/internal/kit")
			func peek() { c.Secret(strings.ToLower("")) }
			func TestPeeks() { peek() }
			func TestBuilds() { exec.Command("go", "build") }
			func TestGets() { peek := kit.New(); peek.Get() }`,
		"internal/kit/kit.go":      "package kit",
		"internal/kit/kit_test.go": "package kit_test",
		"other/go.mod":             "module other",
		"other/other_test.go":      "package other_test",
	} {
		kit.Is(t, writeFile(filepath.Join(root, name), []byte(source)), nil)
	}
	s, err := readSuite(root)
	kit.Is(t, err, nil)
	kit.Equal(t, "files", fmt.Sprint(slices.Sorted(maps.Keys(s.files))), "[a/a_test.go internal/released/kit/kit.go]")
	kit.Equal(t, "white-box files", fmt.Sprint(s.whiteBox), "[a/export_test.go internal/kit/kit_test.go]")
	kit.Equal(t, "tests left out", fmt.Sprint(s.leftOut), "[a:TestPeeks a:TestBuilds]")
	for _, want := range []string{"//go:build go1.24\n", `_ "os/exec"`, `_ "strings"`, "\t\"" + module + `/internal/released/kit"`, "func TestGets"} {
		if got := string(s.files["a/a_test.go"]); !strings.Contains(got, want) {
			t.Errorf("the file lacks %s:\n%s", want, got)
		}
	}
}

func TestWorseMeansBeyondTheNoise(t *testing.T) {
	runs := func(name string, failed float64, values ...float64) (all []figures) {
		for _, value := range values {
			run := figures{"w/p/failed calls": failed}
			run[name] = value
			all = append(all, run)
		}
		return all
	}
	const loads, books = "w/p/loads", "w/books/unheard failures"
	for _, c := range []struct {
		why, name string
		now, then []figures
		want      bool
	}{
		{"a tenth more", loads, runs(loads, 0, 1100, 1102), runs(loads, 0, 1000, 1002), true},
		{"within the margin", loads, runs(loads, 0, 1040, 1040), runs(loads, 0, 1000, 1000), false},
		{"within the noise", loads, runs(loads, 0, 1000, 1200), runs(loads, 0, 900, 1100), false},
		{"new", loads, runs(loads, 0, 50, 50), []figures{{}, {}}, true},
		{"the price of serving more", loads, runs(loads, 0, 500, 500), runs(loads, 300, 200, 200), false},
		{"one slip in the books", books, runs(books, 0, 0, 1), runs(books, 0, 0, 0), true},
	} {
		kit.Equal(t, c.why, worse(c.name, c.now, c.then), c.want)
	}
}

func TestCorrectionNeedsAReason(t *testing.T) {
	path := filepath.Join(t.TempDir(), "corrected")
	const explained = "# why\r\nabc1234 w/a phase/loads\r\n"
	kit.Is(t, writeFile(path, []byte(explained)), nil)
	all, err := readCorrections(path)
	kit.Is(t, err, nil)
	kit.Equal(t, "listed", all.has(tree{name: "abc1234"}, "w/a phase/loads"), true)
	kit.Equal(t, "listed for another release", all.has(tree{name: "def5678"}, "w/a phase/loads"), false)

	kit.Is(t, writeFile(path, []byte(explained+"\nabc1234 .:TestOther\n")), nil)
	if _, err := readCorrections(path); err == nil || !strings.Contains(err.Error(), "corrected:4") {
		t.Errorf("error = %v, want one that names line 4", err)
	}
}
