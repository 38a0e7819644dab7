package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// tries is how often a test must fail to count. A release's tests cannot be mended, and
// some depend on real time, or on a hash seed that only their own tree lets them fix.
const tries = 3

// runTests runs a release's black-box tests in the given folders, on this tree's code.
func (c *check) runTests(release tree, folders *regexp.Regexp) error {
	s, err := readSuite(release.dir)
	if err != nil {
		return err
	}
	fmt.Printf("%s: leaving out %d white-box files (-v lists them), and %s\n", release.name, len(s.whiteBox), strings.Join(s.leftOut, ", "))
	if *verbose {
		fmt.Println("  " + strings.Join(s.whiteBox, "\n  "))
	}
	overlay, err := c.writeOverlay(release, s)
	if err != nil {
		return err
	}
	modfile, err := c.writeModfile(release)
	if err != nil {
		return err
	}
	chosen := slices.DeleteFunc(s.folders, func(folder string) bool { return !folders.MatchString(folder) })
	if len(chosen) == 0 {
		fmt.Printf("%s: no folder matches %q\n", release.name, folders)
	}
	for _, folder := range chosen {
		if err := c.runFolder(release, folder, "-overlay", overlay, "-modfile", modfile, "-mod=mod"); err != nil {
			fmt.Println(err)
			c.fail("%s %s: its tests do not compile, or do not start", release.name, folder)
		}
	}
	return nil
}

// writeOverlay writes the file that makes the go command see s in place of this tree's
// tests. Nothing in this tree is touched, and what is already compiled stays of use.
func (c *check) writeOverlay(release tree, s *suite) (string, error) {
	replace := map[string]string{}
	for _, folder := range s.folders {
		files, _ := os.ReadDir(filepath.Join(c.here.dir, folder)) // if it is gone, its tests will not compile
		for _, file := range files {
			if strings.HasSuffix(file.Name(), "_test.go") {
				replace[filepath.Join(c.here.dir, folder, file.Name())] = ""
			}
		}
	}
	dir := filepath.Join(c.scratch, "overlay", release.name)
	for name, source := range s.files {
		if err := writeFile(filepath.Join(dir, name), source); err != nil {
			return "", err
		}
		replace[filepath.Join(c.here.dir, name)] = filepath.Join(dir, name)
	}
	data, err := json.Marshal(map[string]map[string]string{"Replace": replace})
	if err != nil {
		return "", err
	}
	return dir + ".json", writeFile(dir+".json", data)
}

// A goMod is what matters here of a go.mod.
type goMod struct {
	Go      string
	Require []struct{ Path, Version string }
}

func readModule(dir string) (mod goMod, err error) {
	described, err := output(dir, "go", "mod", "edit", "-json")
	if err == nil {
		err = json.Unmarshal(described, &mod)
	}
	return mod, err
}

// writeModfile writes this tree's go.mod, with the modules added that only the release needs.
func (c *check) writeModfile(release tree) (string, error) {
	modfile := filepath.Join(c.scratch, release.name+".mod")
	var sums []byte
	required := map[string]bool{}
	edit := []string{"mod", "edit", "-print"}
	for _, t := range []tree{c.here, release} {
		sum, err := os.ReadFile(filepath.Join(t.dir, "go.sum"))
		if err != nil {
			return "", err
		}
		sums = append(sums, sum...)
		mod, err := readModule(t.dir)
		if err != nil {
			return "", err
		}
		for _, r := range mod.Require {
			if t == release && !required[r.Path] {
				edit = append(edit, "-require="+r.Path+"@"+r.Version)
			}
			required[r.Path] = true
		}
	}
	merged, err := output(c.here.dir, "go", edit...)
	if err != nil {
		return "", err
	}
	if err := writeFile(filepath.Join(c.scratch, release.name+".sum"), sums); err != nil {
		return "", err
	}
	return modfile, writeFile(modfile, merged)
}

var verdict = regexp.MustCompile(`(?m)^--- (PASS|SKIP): (\S+)`)

// runFolder runs one folder's tests together. A panic ends all that come after it, so
// each that did not pass is then run alone. They run in the release's folder, for its data.
func (c *check) runFolder(release tree, folder string, buildFlags ...string) error {
	dir, binary := filepath.Join(release.dir, folder), filepath.Join(c.scratch, "tests.exe")
	build := func(more ...string) error {
		args := slices.Concat([]string{"test", "-c", "-vet=off", "-ldflags=-w", "-o", binary}, buildFlags, more, []string{"./" + folder})
		_, err := output(c.here.dir, "go", args...)
		return err
	}
	// Compiling takes far longer than running, so the first build is not optimised.
	if err := build("-gcflags=-N -l -dwarf=false"); err != nil {
		return err
	}
	listed, err := output(dir, binary, "-test.list", "^(Test|Example|Fuzz)")
	if err != nil {
		return err
	}
	run := func(tests ...string) (string, bool) {
		cmd := exec.Command(binary, "-test.v", "-test.timeout=10m", fmt.Sprint("-test.short=", *quick), "-test.run=^("+strings.Join(tests, "|")+")$")
		cmd.Dir = dir
		printed, err := cmd.CombinedOutput()
		return string(printed), err == nil
	}

	all := strings.Fields(string(listed))
	tests := slices.DeleteFunc(slices.Clone(all), func(test string) bool { return c.corrected.has(release, folder+":"+test) })
	printed, ok := run(tests...)
	counts := map[string]int{}
	for _, match := range verdict.FindAllStringSubmatch(printed, -1) {
		if i := slices.Index(tests, match[2]); i >= 0 {
			tests = slices.Delete(tests, i, i+1)
			counts[match[1]]++
		}
	}
	if !ok && len(tests) == 0 {
		fmt.Println(withoutPasses(printed))
		c.fail("%s %s: its tests pass, and then their process fails", release.name, folder)
	}
	if len(tests) > 0 { // one that counts allocations may need an ordinary build
		if err := build(); err != nil {
			return err
		}
	}
	for _, test := range tests {
		var last string
		passed := false
		for try := 1; try < tries && !passed; try++ {
			last, passed = run(test)
		}
		if !passed {
			fmt.Println(withoutPasses(last))
			c.fail("%s %s:%s", release.name, folder, test)
			counts["FAIL"]++
			continue
		}
		counts["PASS"]++
	}
	if !ok && len(tests) > 0 && counts["FAIL"] == 0 {
		fmt.Printf("%s %s: the first run failed, and then each test passed alone:\n%s\n", release.name, folder, withoutPasses(printed))
	}
	corrected := len(all) - counts["PASS"] - counts["SKIP"] - counts["FAIL"]
	fmt.Printf("%s %s: %d pass, %d fail, %d skip, %d corrected\n", release.name, folder, counts["PASS"], counts["FAIL"], counts["SKIP"], corrected)
	return nil
}

var progress = regexp.MustCompile(`(?m)^\s*(=== |--- PASS|--- SKIP).*\n`)

// withoutPasses returns the start of what a test printed, less its reports of progress.
func withoutPasses(printed string) string {
	printed = progress.ReplaceAllString(printed, "")
	return printed[:min(len(printed), 3000)]
}
