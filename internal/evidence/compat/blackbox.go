package main

import (
	"bytes"
	"fmt"
	"go/ast"
	"go/format"
	"go/parser"
	"go/token"
	"go/version"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A suite is the part of a release's tests that can run on any later tree. The rules
// name no test and no package:
//
//   - A file is black-box if its package's name ends in _test, and its folder is not
//     internal. Any other test file is white-box, and is left out.
//   - The internal packages that black-box files import are the release's own, carried
//     along under another path. So this tree may reshape its own as it likes.
//   - A declaration is left out if it needs what a white-box file exports to it, or if
//     it runs the go command, which looks at a tree's source and not at its behaviour.
//     So is any declaration that needs one that was left out.
//
// Nothing is left out for failing to compile. That is a break.
type suite struct {
	language string            // the release's version of Go, such as go1.25
	files    map[string][]byte // by their path in this tree: the tests and the carried packages
	folders  []string          // that have black-box files
	whiteBox []string          // files
	leftOut  []string          // tests in black-box files
}

func isInternal(slashed string) bool { return slices.Contains(strings.Split(slashed, "/"), "internal") }

// carried returns the new place of an internal package. It is under the same internal
// folder, so that the same packages may import it.
func carried(slashed string) string {
	parts := strings.Split(slashed, "/")
	return path.Join(slices.Insert(parts, slices.Index(parts, "internal")+1, "released")...)
}

// readSuite reads the main module of the release in root.
func readSuite(root string) (*suite, error) {
	mod, err := readModule(root)
	if err != nil {
		return nil, err
	}
	s := &suite{language: version.Lang("go" + mod.Go), files: map[string][]byte{}}
	err = fs.WalkDir(os.DirFS(root), ".", func(folder string, d fs.DirEntry, err error) error {
		if err != nil || !d.IsDir() {
			return err
		}
		_, err = os.Stat(filepath.Join(root, folder, "go.mod"))
		if otherModule := err == nil && folder != "."; otherModule || d.Name() == "testdata" {
			return fs.SkipDir
		}
		return s.addFolder(root, folder)
	})
	return s, err
}

func (s *suite) addFolder(root, folder string) error {
	names, err := fs.Glob(os.DirFS(root), path.Join(folder, "*.go"))
	if err != nil {
		return err
	}
	fset := token.NewFileSet()
	kept := map[string]*ast.File{}
	var black, white []*ast.File
	for _, name := range names {
		isTest := strings.HasSuffix(name, "_test.go")
		if !isTest && !isInternal(folder) {
			continue
		}
		file, err := parser.ParseFile(fset, filepath.Join(root, name), nil, parser.ParseComments)
		if err != nil {
			return err
		}
		switch {
		case !isTest:
			kept[carried(name)] = file
		case strings.HasSuffix(file.Name.Name, "_test") && !isInternal(folder):
			kept[name] = file
			black = append(black, file)
		default:
			white = append(white, file)
			s.whiteBox = append(s.whiteBox, name)
		}
	}
	if len(black) > 0 {
		s.folders = append(s.folders, folder)
	}
	for _, test := range prune(black, white) {
		s.leftOut = append(s.leftOut, folder+":"+test)
	}
	for name, file := range kept {
		for _, spec := range file.Imports {
			if imported := importPath(spec); strings.HasPrefix(imported, module+"/") && isInternal(imported) {
				spec.Path.Value = strconv.Quote(carried(imported))
			}
		}
		var source bytes.Buffer
		if err := format.Node(&source, fset, file); err != nil {
			return err
		}
		s.files[name] = s.inLanguage(source.Bytes())
	}
	return nil
}

// inLanguage makes source compile as the release's version of Go, which may be newer than this tree's.
func (s *suite) inLanguage(source []byte) []byte {
	if constraint := buildLine.FindSubmatch(source); constraint != nil {
		return bytes.Replace(source, constraint[0], fmt.Appendf(nil, "//go:build %s && (%s)", s.language, constraint[1]), 1)
	}
	return fmt.Appendf(nil, "//go:build %s\n\n%s", s.language, source)
}

var buildLine = regexp.MustCompile(`(?m)^//go:build (.*)$`)

func importPath(spec *ast.ImportSpec) string { return strings.Trim(spec.Path.Value, "\"`") }
