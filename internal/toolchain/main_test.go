//go:build toolchain

// Package toolchain has the tests that run the go command. They are slow, so they are
// behind a build tag, and "make toolchain" runs them.
package toolchain

import (
	"os/exec"
	"strings"
	"testing"
)

// The module's path and folder.
const (
	self = "github.com/cortado-cache/cortado"
	root = "../.."
)

// goCommand runs go in the module's folder, and returns its standard output.
func goCommand(t *testing.T, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Stderr = root, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", strings.Join(args, " "), err, &stderr)
	}
	return string(out)
}
