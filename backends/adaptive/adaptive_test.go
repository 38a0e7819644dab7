package adaptive_test

import (
	"testing"

	"github.com/cortado-cache/cortado/backends/adaptive"
	"github.com/cortado-cache/cortado/backends/backendtest"
)

// The policy's own tests are beside it, in internal/policy.
func TestContract(t *testing.T) { backendtest.Run(t, adaptive.New) }
