//go:build toolchain

package toolchain

import (
	"strings"
	"testing"
)

func TestRootPackageHasLightImports(t *testing.T) {
	modules := goCommand(t, "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}", ".")
	allowed := map[string]bool{
		self:                            true,
		"github.com/benbjohnson/clock":  true,
		"github.com/puzpuzpuz/xsync/v4": true,
	}
	if !strings.Contains(modules, self) {
		t.Fatalf("go list gave %q, want %s in it", modules, self)
	}
	for module := range strings.FieldsSeq(modules) {
		if !allowed[module] {
			t.Errorf("importing cortado compiles %s", module)
		}
	}
}
