//go:build toolchain

package toolchain

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A program is a whole one from the manual.
type program struct{ name, source, prints string }

func TestProgramsOfTheManualPrintWhatItSays(t *testing.T) {
	programs := append(tasks(t), readmeProgram(t))
	binary := buildAll(t, programs)
	for _, p := range programs {
		t.Run(p.name, func(t *testing.T) {
			var stderr strings.Builder
			cmd := exec.Command(binary, p.name)
			cmd.Dir, cmd.Stderr = t.TempDir(), &stderr
			if out, err := cmd.Output(); err != nil || string(out) != p.prints {
				t.Errorf("it printed %q, with error %v; want %q\n%s", out, err, p.prints, &stderr)
			}
		})
	}
}

func readmeProgram(t *testing.T) program {
	found := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(page(t, "README.md"), -1)
	if len(found) != 1 {
		t.Fatalf("the README has %d programs, want 1", len(found))
	}
	return program{"README", found[0][1], "user 42 <nil>\n"}
}

// tasks returns the program of each section of the page of tasks.
func tasks(t *testing.T) (programs []program) {
	task := regexp.MustCompile("(?s)```go\n(.*?)```\n```text\n(.*?)```")
	for _, section := range strings.Split(page(t, "docs/tasks.md"), "\n## ")[1:] {
		title, _, _ := strings.Cut(section, "\n")
		found := task.FindAllStringSubmatch(section, -1)
		if len(found) != 1 {
			t.Fatalf("%q has %d programs with their output, want 1", title, len(found))
		}
		programs = append(programs, program{title, found[0][1], found[0][2]})
	}
	return programs
}

func page(t *testing.T, name string) string {
	data, err := os.ReadFile(filepath.Join(root, name))
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r", "")
}

// buildAll returns one binary, which runs the program that its argument names. Each program
// becomes a package of it, so there is one link. The packages are laid over a folder that
// does not exist, whose path is always the same, so the build cache keeps them.
func buildAll(t *testing.T, programs []program) (binary string) {
	const folder = "internal/toolchain/programs"
	dir, overlay := t.TempDir(), map[string]string{}
	add := func(name, source string) {
		file := filepath.Join(dir, fmt.Sprint(len(overlay), ".go"))
		write(t, file, []byte(source))
		overlay[filepath.Join(folder, name)] = file
	}

	var imports, cases strings.Builder
	for i, p := range programs {
		rest, ok := strings.CutPrefix(p.source, "package main\n")
		if !ok || strings.Contains(rest, "/internal/") {
			t.Fatalf("got the program below, want a package main that imports nothing internal:\n%s", p.source)
		}
		pkg := fmt.Sprint("program", i)
		// If Main were inlined, the binary would compile the program's generic code again.
		add(pkg+"/main.go", "package "+pkg+"\n"+rest+"\n//go:noinline\nfunc Main() { main() }\n")
		fmt.Fprintf(&imports, "import %q\n", path.Join(self, folder, pkg))
		fmt.Fprintf(&cases, "case %q: %s.Main()\n", p.name, pkg)
	}
	add("main.go", fmt.Sprintf("package main\nimport \"os\"\n%sfunc main() { switch os.Args[1] {\n%s} }\n", &imports, &cases))

	listing, err := json.Marshal(map[string]any{"Replace": overlay})
	if err != nil {
		t.Fatal(err)
	}
	listed, binary := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "programs.exe")
	write(t, listed, listing)
	goCommand(t, "build", "-overlay", listed, "-ldflags=-w", "-o", binary, "./"+folder)
	return binary
}

func write(t *testing.T, file string, data []byte) {
	if err := os.WriteFile(file, data, 0o600); err != nil {
		t.Fatal(err)
	}
}
