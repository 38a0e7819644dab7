package cortado_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	kit "github.com/cortado-cache/cortado/internal/testkit"
)

// The manual's programs are built and run in internal/toolchain.

func read(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	kit.Is(t, err, nil)
	return strings.ReplaceAll(string(data), "\r", "")
}

// pages returns the README, and then the other pages of the manual.
func pages(t *testing.T) []string {
	docs, err := filepath.Glob("docs/*.md")
	kit.Is(t, err, nil)
	return append([]string{"README.md"}, docs...)
}

// matches returns the first group of each match of pattern in text.
func matches(pattern *regexp.Regexp, text string) (found []string) {
	for _, match := range pattern.FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

// sources returns the text of each file whose name has the suffix, by its path.
func sources(t *testing.T, suffix string) map[string]string {
	texts := map[string]string{}
	kit.Is(t, filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, suffix) {
			texts[path] = read(t, path)
		}
		return err
	}), nil)
	return texts
}

func TestREADMEListsEveryPage(t *testing.T) {
	readme := read(t, "README.md")
	for _, page := range pages(t)[1:] {
		if !strings.Contains(readme, filepath.ToSlash(page)) {
			t.Errorf("the README does not list %s", page)
		}
	}
}

func TestDocsNameRealTests(t *testing.T) {
	declared, named := regexp.MustCompile(`func (\w+)\(`), regexp.MustCompile("`((?:Test|Fuzz|Benchmark|Example)[A-Z]\\w*)")
	var tests []string
	for _, text := range sources(t, "_test.go") {
		tests = append(tests, matches(declared, text)...)
	}
	for _, page := range pages(t) {
		for _, name := range matches(named, read(t, page)) {
			if !slices.Contains(tests, name) {
				t.Errorf("%s names %s, which does not exist", page, name)
			}
		}
	}
}

func TestLinksLeadToRealFilesAndHeadings(t *testing.T) {
	link := regexp.MustCompile(`\]\(([\w./#-]+)\)`)
	for _, page := range pages(t) {
		for _, target := range matches(link, read(t, page)) {
			file, anchor, _ := strings.Cut(target, "#")
			path := page
			if file != "" {
				path = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(path); err != nil {
				t.Errorf("%s has a broken link: %v", page, err)
			} else if anchor != "" && strings.HasSuffix(path, ".md") && !slices.Contains(anchors(t, path), anchor) {
				t.Errorf("%s links to %s, want one of %v", page, target, anchors(t, path))
			}
		}
	}
}

func anchors(t *testing.T, page string) (names []string) {
	heading, punctuation := regexp.MustCompile(`(?m)^#+ (.*)`), regexp.MustCompile(`[^\w -]`)
	for _, title := range matches(heading, read(t, page)) {
		names = append(names, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(title), ""), " ", "-"))
	}
	return names
}

func TestCommentsNameRealPages(t *testing.T) {
	named := regexp.MustCompile(`(docs/[\w-]+\.md)`)
	for path, text := range sources(t, ".go") {
		for _, page := range matches(named, text) {
			if _, err := os.Stat(page); err != nil {
				t.Errorf("%s names a page that does not exist: %v", path, err)
			}
		}
	}
}

func TestWorkedLayerIsTheTestedOne(t *testing.T) {
	_, section, _ := strings.Cut(read(t, "docs/composing.md"), "\n## Writing a layer\n")
	code := matches(regexp.MustCompile("(?s)```go\n(.*?)```"), section)
	kit.AtLeast(t, "pieces of code", len(code), 1)
	words := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	kit.Contains(t, "the examples", words(read(t, "memoize/example_test.go")), words(code[0]))
}
