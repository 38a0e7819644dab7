package cortado_test

import (
	"os/exec"
	"strings"
	"testing"

	kit "github.com/cortado-cache/cortado/internal/testkit"
)

func TestRootPackageHasLightImports(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}", ".").Output()
	kit.Is(t, err, nil)
	allowed := map[string]bool{
		"github.com/cortado-cache/cortado": true,
		"github.com/benbjohnson/clock":     true,
		"github.com/puzpuzpuz/xsync/v4":    true,
	}
	kit.Equal(t, "listed the module itself", strings.Contains(string(out), "cortado"), true)
	for module := range strings.FieldsSeq(string(out)) {
		if !allowed[module] {
			t.Errorf("importing cortado compiles %s", module)
		}
	}
}
