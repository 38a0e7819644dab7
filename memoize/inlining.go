package memoize

import (
	// These declare helpers that the engine calls and this package does not.
	_ "encoding/binary"

	_ "github.com/cortado-cache/cortado/internal/index"
	_ "github.com/cortado-cache/cortado/internal/policy"
)

// Generic code is compiled in the package that supplies its types, which is the user's.
// There the compiler can inline one of the engine's helpers only if a package that the
// user imports declares it, or has itself inlined it. Without that, a hit makes a dozen
// calls of one line each, and a write takes a tenth longer.
//
// So this line compiles one cache here, which the linker then drops. Each generic package
// that a program may import alone has the same line.
var _ = New[string, struct{}]
