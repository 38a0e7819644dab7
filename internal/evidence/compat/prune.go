package main

import (
	"go/ast"
	"path"
	"regexp"
	"slices"
	"strings"
)

// prune removes from one folder's black-box files the declarations that cannot run on
// another tree, and returns the names of the tests among them. It goes by names alone,
// since the types are those of a tree that is not being built.
func prune(black, white []*ast.File) (tests []string) {
	exported := exportedBy(white)
	gone := map[string]bool{}
	used := make([]map[string]bool, len(black))
	for i, file := range black {
		used[i] = qualifiers(file)
	}
	for again := true; again; {
		again = false
		for _, file := range black {
			file.Decls = slices.DeleteFunc(file.Decls, func(decl ast.Decl) bool {
				if !needs(decl, exported, gone) {
					return false
				}
				for _, name := range declaredBy(decl) {
					gone[name] = name != "_"
					if isTest(name) {
						tests = append(tests, name)
					}
				}
				file.Comments = slices.DeleteFunc(file.Comments, func(c *ast.CommentGroup) bool {
					return c.Pos() > decl.Pos() && c.End() < decl.End()
				})
				again = true
				return true
			})
		}
	}
	for i, file := range black {
		still := qualifiers(file)
		for _, spec := range file.Imports {
			if name := importName(spec); used[i][name] && !still[name] {
				spec.Name = ast.NewIdent("_")
			}
		}
	}
	return tests
}

func isTest(name string) bool {
	return name != "TestMain" && (strings.HasPrefix(name, "Test") || strings.HasPrefix(name, "Example") || strings.HasPrefix(name, "Fuzz"))
}

// exportedBy returns the names that white-box files add to their package's exports.
// The methods of their own types are not among them.
func exportedBy(white []*ast.File) map[string]bool {
	declared := map[string]bool{}
	for _, file := range white {
		for _, decl := range file.Decls {
			for _, name := range declaredBy(decl) {
				declared[name] = true
			}
		}
	}
	exported := map[string]bool{}
	for _, file := range white {
		for _, decl := range file.Decls {
			if fn, ok := decl.(*ast.FuncDecl); ok && fn.Recv != nil && mentions(fn.Recv.List[0].Type, declared) {
				continue
			}
			for _, name := range declaredBy(decl) {
				exported[name] = ast.IsExported(name)
			}
		}
	}
	return exported
}

func declaredBy(decl ast.Decl) (names []string) {
	if fn, ok := decl.(*ast.FuncDecl); ok {
		return []string{fn.Name.Name}
	}
	for _, spec := range decl.(*ast.GenDecl).Specs {
		switch spec := spec.(type) {
		case *ast.TypeSpec:
			names = append(names, spec.Name.Name)
		case *ast.ValueSpec:
			for _, name := range spec.Names {
				names = append(names, name.Name)
			}
		}
	}
	return names
}

func mentions(root ast.Node, names map[string]bool) bool {
	for node := range ast.Preorder(root) {
		if ident, ok := node.(*ast.Ident); ok && names[ident.Name] {
			return true
		}
	}
	return false
}

// needs reports whether decl selects an exported name, calls or selects one that is gone,
// or runs the go command. A variable that only shares a name with one does not count.
func needs(decl ast.Decl, exported, gone map[string]bool) bool {
	for node := range ast.Preorder(decl) {
		switch node := node.(type) {
		case *ast.SelectorExpr:
			if exported[node.Sel.Name] {
				return true
			}
		case *ast.CallExpr:
			if gone[calleeName(node)] || runsGo(node) {
				return true
			}
		}
	}
	return false
}

func calleeName(call *ast.CallExpr) string {
	switch fn := call.Fun.(type) {
	case *ast.Ident:
		return fn.Name
	case *ast.SelectorExpr:
		return fn.Sel.Name
	}
	return ""
}

func runsGo(call *ast.CallExpr) bool {
	return strings.HasPrefix(calleeName(call), "Command") && slices.ContainsFunc(call.Args, func(arg ast.Expr) bool {
		literal, ok := arg.(*ast.BasicLit)
		return ok && literal.Value == `"go"`
	})
}

// qualifiers returns the names that come before a dot in file.
func qualifiers(file *ast.File) map[string]bool {
	names := map[string]bool{}
	for node := range ast.Preorder(file) {
		if selector, ok := node.(*ast.SelectorExpr); ok {
			if ident, ok := selector.X.(*ast.Ident); ok {
				names[ident.Name] = true
			}
		}
	}
	return names
}

var majorVersion = regexp.MustCompile(`/v\d+$`)

func importName(spec *ast.ImportSpec) string {
	if spec.Name != nil {
		return spec.Name.Name
	}
	return strings.TrimPrefix(path.Base(majorVersion.ReplaceAllString(importPath(spec), "")), "go-")
}
