package cortado_test

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func read(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	kit.Is(t, err, nil)
	return string(data)
}

// runs builds program, runs it in an empty folder, and checks what it prints.
func runs(t *testing.T, program, want string) {
	dir := t.TempDir()
	source, binary := filepath.Join(dir, "main.go"), filepath.Join(dir, "main.exe")
	kit.Is(t, os.WriteFile(source, []byte(program), 0o600), nil)
	if out, err := exec.Command("go", "build", "-ldflags=-w", "-o", binary, source).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	cmd := exec.Command(binary)
	cmd.Dir = dir
	if out, err := cmd.Output(); err != nil || string(out) != want {
		t.Errorf("it printed %q, with error %v; want %q", out, err, want)
	}
}

func TestREADMECodeRuns(t *testing.T) {
	programs := regexp.MustCompile("(?s)```go\r?\n(.*?)```").FindAllStringSubmatch(read(t, "README.md"), -1)
	kit.Equal(t, "programs in the README", len(programs), 1)
	runs(t, programs[0][1], "user 42 <nil>\n")
}

func TestEachTaskPrintsWhatItsPageSays(t *testing.T) {
	page := strings.ReplaceAll(read(t, "docs/tasks.md"), "\r", "")
	tasks := regexp.MustCompile("(?s)```go\n(.*?)```\n```text\n(.*?)```").FindAllStringSubmatch(page, -1)
	kit.Equal(t, "programs", len(tasks), strings.Count(page, "\n## "))
	for _, task := range tasks {
		runs(t, task[1], task[2])
	}
}

func TestDocsNameRealTestsAndFiles(t *testing.T) {
	var tests strings.Builder
	kit.Is(t, filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			tests.WriteString(read(t, path))
		}
		return err
	}), nil)
	testName, link := regexp.MustCompile("`((?:Test|Fuzz|Benchmark|Example)[A-Z]\\w*)"), regexp.MustCompile(`\]\(([\w./-]+\.\w+)[)#]`)

	pages, err := filepath.Glob("docs/*.md")
	kit.Is(t, err, nil)
	readme := read(t, "README.md")
	for _, page := range append(pages, "README.md") {
		text := read(t, page)
		if page != "README.md" && !strings.Contains(readme, filepath.ToSlash(page)) {
			t.Errorf("the README does not list %s", page)
		}
		for _, name := range testName.FindAllStringSubmatch(text, -1) {
			if !strings.Contains(tests.String(), "func "+name[1]+"(") {
				t.Errorf("%s names %s, which does not exist", page, name[1])
			}
		}
		for _, target := range link.FindAllStringSubmatch(text, -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), target[1])); err != nil {
				t.Errorf("%s has a broken link: %v", page, err)
			}
		}
	}
}
