package labtest

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"ramify/internal/test/testenv"
)

// ManualPlan returns the test plan that has some name in the manual.
func ManualPlan(t testing.TB, name string) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(testenv.Module(), "docs", "plans.md"))
	Check(t, err)
	found := regexp.MustCompile("(?s)```toml plan\n(name = \"" + name + "\".*?)```").FindSubmatch(page)
	if found == nil {
		t.Fatalf("the manual has no plan %q", name)
	}
	return string(found[1])
}
