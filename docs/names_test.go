// Package docs holds the tests that keep the manual true.
package docs

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
)

var (
	declaration = regexp.MustCompile(`(?m)^func ((?:Test|Benchmark|Fuzz)\w+)\(`)
	// A mention may have a package before it, and a scenario after it.
	mention = regexp.MustCompile(`\b(?:\w+\.)?(?:Test|Benchmark|Fuzz)[A-Z]\w*|\bsim\.TestScripts/[\w-]+`)
)

// testNames returns every way to name a test of the module.
func testNames(module fs.FS) (map[string]bool, error) {
	names := map[string]bool{}
	err := fs.WalkDir(module, ".", func(file string, _ fs.DirEntry, err error) error {
		if scenario, ok := strings.CutPrefix(file, "internal/test/sim/testdata/"); ok && path.Ext(file) == ".txtar" {
			names["sim.TestScripts/"+strings.TrimSuffix(scenario, ".txtar")] = true
		}
		if err != nil || !strings.HasSuffix(file, "_test.go") {
			return err
		}
		source, err := fs.ReadFile(module, file)
		for _, m := range declaration.FindAllStringSubmatch(string(source), -1) {
			names[m[1]], names[path.Base(path.Dir(file))+"."+m[1]] = true, true
		}
		return err
	})
	return names, err
}

func TestEveryTestThatAPageNamesExists(t *testing.T) {
	module := os.DirFS("..")
	exists, err := testNames(module)
	if err != nil {
		t.Fatal(err)
	}
	mention.Longest()
	pages, _ := fs.Glob(module, "docs/dev/*.md")
	mentions := 0
	for _, page := range pages {
		text, err := fs.ReadFile(module, page)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range mention.FindAllString(string(text), -1) {
			if mentions++; !exists[name] {
				t.Errorf("%s names %s, which does not exist", page, name)
			}
		}
	}
	if mentions == 0 {
		t.Errorf("found no test's name in %v", pages)
	}
}
