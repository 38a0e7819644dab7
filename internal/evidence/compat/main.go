// Command compat holds this tree against each commit in .ci/releases. It runs the
// release's black-box tests on this tree's code, and plays the same workloads at both.
//
// A test fails if it fails three times. Those that need an export_test.go, or run the go
// command, are left out and named.
//
// The workloads run on a fake clock: steady, shifting, bursty, stalled and failing, with and
// without weights. Loads, refusals, failed calls, waits and hook calls may not rise by more
// than 3%, plus 20, plus two standard errors. Loads and waits may rise where fewer calls
// fail. No hook call may be lost.
//
// It needs the repository's history. See "make compat".
package main

import (
	"archive/tar"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

const module = "github.com/cortado-cache/cortado"

var (
	quick    = flag.Bool("quick", false, "play fewer seeds, and run only the newest release's short tests of the engine")
	only     = flag.String("only", "", `"tests" or "workloads", to run just those`)
	commitIs = flag.String("release", "", "the first digits of one release, to check against that alone")
	packages = flag.String("packages", "", "a regular expression for the folders whose tests run")
	verbose  = flag.Bool("v", false, "print every figure, and every file that is left out")
)

// quickPackages are the folders whose tests the quick form runs.
const quickPackages = `^(\.|memoize|refresh|evicting|interruptible)$`

// A tree is a copy of the repository: this one, or a release.
type tree struct{ name, dir string }

// A check is one run of the command.
type check struct {
	here      tree
	releases  []tree // oldest first
	scratch   string
	corrected corrections
	failures  []string
}

func main() {
	flag.Parse()
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "compat:", err)
		os.Exit(1)
	}
}

func run() error {
	if *only != "" && *only != "tests" && *only != "workloads" {
		return fmt.Errorf(`-only must be "tests" or "workloads", not %q`, *only)
	}
	if *quick && *packages == "" {
		*packages = quickPackages
	}
	folders, err := regexp.Compile(*packages)
	if err != nil {
		return fmt.Errorf("-packages: %w", err)
	}
	scratch, err := os.MkdirTemp("", "compat")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	c := &check{scratch: scratch}
	if err := c.prepare(); err != nil {
		return err
	}

	if *only != "tests" {
		if err := c.compareWorkloads(); err != nil {
			return err
		}
	}
	if *only != "workloads" {
		tested := c.releases
		if *quick {
			tested = tested[len(tested)-1:]
		}
		for _, release := range tested {
			if err := c.runTests(release, folders); err != nil {
				return err
			}
		}
	}
	if len(c.failures) > 0 {
		return fmt.Errorf("this tree is worse than a release. Mend it, or if the release was wrong, say why in %s:\n  %s",
			correctedFile, strings.Join(c.failures, "\n  "))
	}
	fmt.Println("ok")
	return nil
}

// prepare finds this tree, unpacks the releases, and reads the corrected results.
func (c *check) prepare() error {
	top, err := output(".", "git", "rev-parse", "--show-toplevel")
	if err != nil {
		return err
	}
	c.here = tree{"this tree", strings.TrimSpace(string(top))}
	commits, err := readLines(filepath.Join(c.here.dir, ".ci", "releases"))
	if err != nil {
		return err
	}
	for _, line := range commits {
		commit, _, _ := strings.Cut(line, "#")
		commit = strings.TrimSpace(commit)
		if commit == "" || !strings.HasPrefix(commit, *commitIs) {
			continue
		}
		archive, err := output(c.here.dir, "git", "archive", "--format=tar", commit)
		if err != nil {
			return fmt.Errorf("release %s needs the whole history, as from git fetch --unshallow: %w", commit, err)
		}
		release := tree{commit[:min(7, len(commit))], filepath.Join(c.scratch, commit)}
		if err := unpack(archive, release.dir); err != nil {
			return err
		}
		c.releases = append(c.releases, release)
	}
	if len(c.releases) == 0 {
		return fmt.Errorf(".ci/releases lists no commit that begins with %q", *commitIs)
	}
	c.corrected, err = readCorrections(filepath.Join(c.here.dir, correctedFile))
	return err
}

func (c *check) fail(format string, args ...any) {
	c.failures = append(c.failures, fmt.Sprintf(format, args...))
}

// output runs a command in dir. If it fails, the error has all that it printed.
func output(dir, name string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s%s", filepath.Base(name), err, stdout, &stderr)
	}
	return stdout, nil
}

func readLines(path string) ([]string, error) {
	data, err := os.ReadFile(path)
	return strings.Split(string(data), "\n"), err
}

// writeFile also makes the file's folder.
func writeFile(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o600)
}

func unpack(archive []byte, dir string) error {
	files := tar.NewReader(bytes.NewReader(archive))
	for {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if header.Typeflag != tar.TypeReg || !filepath.IsLocal(header.Name) {
			continue
		}
		data, err := io.ReadAll(files)
		if err != nil {
			return err
		}
		if err := writeFile(filepath.Join(dir, header.Name), data); err != nil {
			return err
		}
	}
}
