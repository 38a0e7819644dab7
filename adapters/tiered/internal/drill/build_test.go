//go:build unix

package drill

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const (
	cortadoModule = "github.com/cortado-cache/cortado"
	redisModule   = "github.com/redis/go-redis/v9"
)

// goCommand runs the go command in dir, and returns what it prints.
func goCommand(t *testing.T, dir string, args ...string) string {
	t.Helper()
	var complaints strings.Builder
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Stderr = dir, &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", strings.Join(args, " "), err, &complaints)
	}
	return strings.TrimSpace(string(out))
}

// buildMember returns the path of ./member, built from this tree with the go-redis of its
// go.mod, which is the oldest that it supports.
func buildMember(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "member")
	goCommand(t, ".", "build", "-o", path, "./member")
	return path
}

// buildWithNewestClient is buildMember with the newest go-redis. It builds in a module of
// its own, as a user's service would.
func buildWithNewestClient(t *testing.T, flags ...string) string {
	dir, tree := t.TempDir(), goCommand(t, ".", "list", "-m", "-f", "{{.Dir}}")
	for name, from := range map[string]string{"main.go": "member/main.go", "go.sum": filepath.Join(tree, "go.sum")} {
		must(0, os.WriteFile(filepath.Join(dir, name), must(os.ReadFile(from)), 0o600))
	}
	goCommand(t, dir, "mod", "init", "example.test/member")
	goCommand(t, dir, "mod", "edit", "-require", cortadoModule+"@v0.0.0", "-replace", cortadoModule+"="+tree)
	goCommand(t, dir, "get", ".", redisModule+"@"+*newestClient)
	t.Log("the newest client is", goCommand(t, dir, "list", "-m", redisModule))
	goCommand(t, dir, append([]string{"build", "-o", "member"}, flags...)...)
	return filepath.Join(dir, "member")
}

// withoutReplay returns the flag with which a build makes no write again after a failover.
func withoutReplay(t *testing.T) string {
	const window = "const replayWindow = 30 * time.Second"
	path := must(filepath.Abs("../fleet/replay.go"))
	source := string(must(os.ReadFile(path)))
	if !strings.Contains(source, window) {
		t.Fatalf("%s no longer has %q", path, window)
	}
	dir := t.TempDir()
	changed, overlay := filepath.Join(dir, "replay.go"), filepath.Join(dir, "overlay.json")
	must(0, os.WriteFile(changed, []byte(strings.Replace(source, window, "const replayWindow = -time.Second", 1)), 0o600))
	must(0, os.WriteFile(overlay, must(json.Marshal(object{"Replace": object{path: changed}})), 0o600))
	return "-overlay=" + overlay
}
