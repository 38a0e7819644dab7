package main

import (
	"bytes"
	"debug/elf"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// A buildCost is what each further cache type adds to a program's build.
type buildCost struct {
	Name            string
	Seconds         float64 // of processor time, to compile the package that declares the cache
	ImporterSeconds float64 // and to compile a package that imports that one
	Code            float64 // bytes of machine code in the binary
	Binary          float64 // bytes of the whole binary, without symbols or debugging information
}

// A library is how a service declares and uses one cache of the value type V%[1]d. It makes
// a loading cache with a TTL, and reads, writes and invalidates through a struct's field.
type library struct{ name, imports, perType string }

var libraries = []library{
	{"cortado", `"github.com/cortado-cache/cortado"`, `
type S%[1]d struct{ cache *cortado.Cache[string, V%[1]d] }

func New%[1]d() *S%[1]d {
	cache, _ := cortado.New(load%[1]d, cortado.Options[string, V%[1]d]{Capacity: 100, TTL: time.Minute})
	return &S%[1]d{cache}
}

func (s *S%[1]d) Use(ctx context.Context, key string) {
	v, _ := s.cache.Get(ctx, key)
	s.cache.Set(key, v)
	s.cache.Invalidate(key)
}
`},
	{"otter", `"github.com/maypok86/otter/v2"`, `
type S%[1]d struct{ cache *otter.Cache[string, V%[1]d] }

func New%[1]d() *S%[1]d {
	return &S%[1]d{otter.Must(&otter.Options[string, V%[1]d]{MaximumSize: 100, ExpiryCalculator: otter.ExpiryWriting[string, V%[1]d](time.Minute)})}
}

func (s *S%[1]d) Use(ctx context.Context, key string) {
	v, _ := s.cache.Get(ctx, key, otter.LoaderFunc[string, V%[1]d](load%[1]d))
	s.cache.Set(key, v)
	s.cache.Invalidate(key)
}
`},
}

// Each value type has a layout of its own, so that the compiler cannot share their code.
const valueType = `
type V%[1]d struct {
	Name string
	IDs  [%[1]d]int
}

func load%[1]d(context.Context, string) (V%[1]d, error) { return V%[1]d{}, nil }
`

const (
	fewTypes, manyTypes = 1, 5
	buildRounds         = 5
)

// buildCosts builds programs with few and with many cache types, and takes the difference.
// The libraries take turns, and the time is that of the median round.
func buildCosts() (costs []buildCost, err error) {
	log.Println("compiling")
	dir, err := os.MkdirTemp(".", "compiled")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	own, importer := make([][]float64, len(libraries)), make([][]float64, len(libraries))
	costs = make([]buildCost, len(libraries))
	for round := range buildRounds + 1 {
		for i, lib := range libraries {
			few, err := lib.build(dir, fewTypes)
			if err != nil {
				return nil, err
			}
			many, err := lib.build(dir, manyTypes)
			if err != nil {
				return nil, err
			}
			if round == 0 { // it compiled the library itself
				continue
			}
			const further = manyTypes - fewTypes
			own[i] = append(own[i], (many.Seconds-few.Seconds)/further)
			importer[i] = append(importer[i], (many.ImporterSeconds-few.ImporterSeconds)/further)
			costs[i] = buildCost{lib.name, quantile(own[i], 0.5), quantile(importer[i], 0.5), (many.Code - few.Code) / further, (many.Binary - few.Binary) / further}
		}
	}
	return costs, nil
}

// build writes a package with so many cache types, one that imports it, and a program that
// imports that. It returns what they cost in all.
func (lib library) build(dir string, types int) (total buildCost, err error) {
	const module = "github.com/cortado-cache/cortado/bench/peers/"
	base := module + filepath.Base(dir)
	// The time of day keeps the build cache from having an answer.
	stamp := fmt.Sprintf("\nconst Stamp = %d\n", time.Now().UnixNano())
	var caches, uses strings.Builder
	for n := 1; n <= types; n++ {
		fmt.Fprintf(&caches, valueType+lib.perType, n)
		fmt.Fprintf(&uses, "caches.New%d().Use(context.Background(), key)\n", n)
	}
	for name, source := range map[string]string{
		"caches":  fmt.Sprintf("package caches\nimport (\"context\"; \"time\"; %s)\n%s%s", lib.imports, &caches, stamp),
		"service": fmt.Sprintf("package service\nimport (\"context\"; %q)\nfunc Run(key string) {\n%s}%s", base+"/caches", &uses, stamp),
		"program": fmt.Sprintf("package main\nimport (\"os\"; %q)\nfunc main() { service.Run(os.Args[0]) }\n", base+"/service"),
	} {
		if err := os.MkdirAll(filepath.Join(dir, name), 0o755); err != nil {
			return total, err
		}
		if err := os.WriteFile(filepath.Join(dir, name, name+".go"), []byte(source), 0o644); err != nil {
			return total, err
		}
	}
	total.Seconds, err = goBuild(base + "/caches")
	if err != nil {
		return total, err
	}
	total.ImporterSeconds, err = goBuild(base + "/service")
	if err != nil {
		return total, err
	}
	binary := filepath.Join(dir, "binary")
	_, err = goBuild("-ldflags=-s", "-o", binary, base+"/program")
	if err != nil {
		return total, err
	}
	total.Code, total.Binary, err = sizesOf(binary)
	return total, err
}

// goBuild returns the processor time of a build for Linux.
func goBuild(args ...string) (seconds float64, err error) {
	cmd := exec.Command("go", append([]string{"build"}, args...)...)
	cmd.Env = append(os.Environ(), "GOOS=linux")
	if out, err := cmd.CombinedOutput(); err != nil {
		return 0, fmt.Errorf("%w: %s", err, out)
	}
	return (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds(), nil
}

func sizesOf(binary string) (code, whole float64, err error) {
	data, err := os.ReadFile(binary)
	if err != nil {
		return 0, 0, err
	}
	f, err := elf.NewFile(bytes.NewReader(data))
	if err != nil {
		return 0, 0, err
	}
	return float64(f.Section(".text").Size), float64(len(data)), nil
}
