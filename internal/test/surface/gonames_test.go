package surface

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"strings"
	"testing"
)

// goNames lists what another module can import, each with its type.
func goNames(t *testing.T) (lines []string) {
	t.Helper()
	exports := map[string]string{}
	for line := range strings.Lines(run(t, "go", "list", "-export", "-deps", "-f", `{{if ne .Name "main"}}{{.ImportPath}} {{.Export}}{{end}}`, "./...")) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[path] = file
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	for path, file := range exports {
		if !strings.HasPrefix(path, "ramify/") || strings.Contains(path, "/internal/") || file == "" {
			continue
		}
		pkg, err := packages.Import(path)
		check(t, err)
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				for _, text := range describe(object) {
					lines = append(lines, "go "+path+"."+name+text)
				}
			}
		}
	}
	return lines
}

// describe returns a line for a name, and for each of a type's fields and methods.
func describe(object types.Object) []string {
	if _, isType := object.(*types.TypeName); !isType {
		return []string{" " + spell(object.Type())}
	}
	lines, receiver := []string{}, types.Type(types.NewPointer(object.Type()))
	switch under := object.Type().Underlying().(type) {
	case *types.Struct:
		lines = append(lines, " struct")
		for field := range under.Fields() {
			if field.Exported() {
				lines = append(lines, "."+field.Name()+" "+spell(field.Type()))
			}
		}
	case *types.Interface: // a further method would break whoever implements it
		receiver = object.Type()
		var names []string
		for method := range under.Methods() {
			names = append(names, method.Name())
		}
		lines = append(lines, " interface{"+strings.Join(names, ", ")+"}")
	default:
		lines = append(lines, " "+spell(under))
	}
	for method := range types.NewMethodSet(receiver).Methods() {
		if method.Obj().Exported() {
			lines = append(lines, "."+method.Obj().Name()+" "+spell(method.Type()))
		}
	}
	return lines
}

// spell writes a type without what may change: the names of parameters, and which
// of the module's packages holds a type that an alias stands for.
func spell(t types.Type) string {
	if f, ok := t.(*types.Signature); ok {
		unnamed := func(list *types.Tuple) *types.Tuple {
			var vars []*types.Var
			for v := range list.Variables() {
				vars = append(vars, types.NewParam(token.NoPos, nil, "", v.Type()))
			}
			return types.NewTuple(vars...)
		}
		t = types.NewSignatureType(nil, nil, nil, unnamed(f.Params()), unnamed(f.Results()), f.Variadic())
	}
	return types.TypeString(t, func(p *types.Package) string {
		if strings.HasPrefix(p.Path(), "ramify/") {
			return ""
		}
		return p.Name()
	})
}
