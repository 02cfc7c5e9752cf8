// Package surface holds the test that what has been released stays. Each file in
// testdata lists what one release had, and -record writes that of a new one.
package surface

import (
	"flag"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const root = "../../.."

var record = flag.String("record", "", "write today's surface as that of this `commit`")

func TestWhatWasReleasedStays(t *testing.T) {
	binary := filepath.Join(t.TempDir(), "ramify")
	run(t, "go", "build", "-o", binary, "./cmd/ramify")
	today := slices.Concat(goNames(t), commands(t, binary), namesInSource(t), keys(t))
	slices.Sort(today)
	if today = slices.Compact(today); *record != "" {
		check(t, os.WriteFile("testdata/"+*record+".txt", []byte(strings.Join(today, "\n")+"\n"), 0o644))
	}

	releases, _ := filepath.Glob("testdata/*.txt")
	if len(releases) == 0 {
		t.Fatal("no release is on record")
	}
	for _, release := range releases {
		for line := range strings.Lines(read(t, release)) {
			if _, found := slices.BinarySearch(today, strings.TrimSpace(line)); !found {
				t.Errorf("%s has what is gone or changed: %s", release, line)
			}
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	return string(text)
}

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stderr = root, t.Output()
	out, err := cmd.Output()
	check(t, err)
	return string(out)
}

// commands lists a command's aliases and flags, and those of the commands below it.
func commands(t *testing.T, binary string, path ...string) []string {
	t.Helper()
	help, name := run(t, binary, append(path, "--help")...), strings.Join(append([]string{"command ramify"}, path...), " ")
	section := func(heading string) string {
		_, text, _ := strings.Cut(help, "\n"+heading+":\n")
		text, _, _ = strings.Cut(text, "\n\n")
		return text
	}
	lines := []string{name}
	for alias := range strings.FieldsSeq(strings.ReplaceAll(section("Aliases"), ",", "")) {
		lines = append(lines, name+" as "+alias)
	}
	for _, m := range regexp.MustCompile(`(?m)^  (?:(-\w),|   ) (--[\w-]+)`).FindAllStringSubmatch(section("Flags")+"\n"+section("Global Flags"), -1) {
		lines = append(lines, name+" "+m[2], strings.TrimSpace(name+" "+m[2]+" "+m[1]))
	}
	for line := range strings.Lines(section("Available Commands")) {
		lines = append(lines, commands(t, binary, append(slices.Clip(path), strings.Fields(line)[0])...)...)
	}
	return lines
}

var declared = map[string]*regexp.Regexp{
	"metric":  regexp.MustCompile(`= define\("(\w+)"`),
	"route":   regexp.MustCompile(`= newView.*?\("(\w+)"`),
	"verdict": regexp.MustCompile(`api\.Verdict = "(.*)"`),
}

// namesInSource lists the JSON fields, metrics, socket routes and verdicts.
func namesInSource(t *testing.T) (lines []string) {
	t.Helper()
	objects := objects{}
	check(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".go" || strings.HasSuffix(path, "_test.go") || strings.Contains(path, "guest") {
			return err
		}
		source := read(t, path)
		for kind, declaration := range declared {
			for _, m := range declaration.FindAllStringSubmatch(source, -1) {
				lines = append(lines, kind+" "+m[1])
			}
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, source, 0)
		check(t, err)
		objects.read(file)
		return nil
	}))
	for was, is := range moved {
		objects[was] = objects[is]
	}
	for name := range objects {
		for _, field := range objects.fields(name) {
			lines = append(lines, "json "+name+" "+field)
		}
	}
	return lines
}

// moved has the internal types that now make the JSON which others did in a release.
var moved = map[string]string{"sink.Counts": "result.Counts", "sink.Flow": "result.Flow"}

// objects has the JSON fields of each type, and the types that it embeds.
type objects map[string]struct{ own, embedded []string }

func (all objects) fields(name string) []string {
	fields := slices.Clone(all[name].own)
	for _, inner := range all[name].embedded {
		fields = append(fields, all.fields(inner)...)
	}
	return fields
}

func (all objects) read(file *ast.File) {
	for node := range ast.Preorder(file) {
		spec, isType := node.(*ast.TypeSpec)
		if !isType {
			continue
		}
		prefix := file.Name.Name + "."
		o := all[prefix+spec.Name.Name]
		for node := range ast.Preorder(spec) {
			switch field, ok := node.(*ast.Field); {
			case !ok:
			case field.Tag != nil:
				if name, _, _ := strings.Cut(reflect.StructTag(strings.Trim(field.Tag.Value, "`")).Get("json"), ","); name != "" && name != "-" {
					o.own = append(o.own, name)
				}
			case embeds(spec, field):
				o.embedded = append(o.embedded, types.ExprString(field.Type), prefix+types.ExprString(field.Type))
			}
		}
		all[prefix+spec.Name.Name] = o
	}
}

func embeds(spec *ast.TypeSpec, field *ast.Field) bool {
	s, isStruct := spec.Type.(*ast.StructType)
	return isStruct && field.Names == nil && slices.Contains(s.Fields.List, field)
}

// keys lists those of the reference file, which the tests of config hold to the code.
func keys(t *testing.T) (lines []string) {
	t.Helper()
	var table string
	for _, m := range regexp.MustCompile(`(?m)^(?:(\[\S+\])|(\w+) = )`).FindAllStringSubmatch(read(t, root+"/docs/reference.toml"), -1) {
		if m[1] != "" {
			table = m[1]
		} else {
			lines = append(lines, "key "+table+" "+m[2])
		}
	}
	return lines
}
