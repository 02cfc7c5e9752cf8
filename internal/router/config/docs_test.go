package config

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"ramify/pim"
)

const referenceFile = "../../../docs/reference.toml"

func contents(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// schema returns an empty instance of each table, after the code has asked it
// for its keys.
func schema() []*table {
	readTables := func(text string) *table {
		file := parseTOML([]byte(text), new(report))
		read(file)
		return file
	}
	return readTables("[" + strings.Join(readTables("").known, "]\n[") + "]").children
}

// A table's keys are documented below a heading that names it, on any page.
func TestEveryKeyIsDocumented(t *testing.T) {
	pages, _ := filepath.Glob("../../../docs/*.md")
	var sections []string
	for _, page := range pages {
		sections = append(sections, regexp.MustCompile("(?m)^#+ ").Split(contents(t, page), -1)...)
	}
	for _, want := range schema() {
		for _, key := range want.known {
			row := regexp.MustCompile("(?m)^\\|[^|]*`" + key + "`")
			if !slices.ContainsFunc(sections, func(s string) bool { return strings.HasPrefix(s, "`"+want.header+"`") && row.MatchString(s) }) {
				t.Errorf("no page has a row for %s under the heading `%s`", key, want.header)
			}
		}
	}
}

func TestReferenceHasEveryKey(t *testing.T) { checkHasEveryKey(t, contents(t, referenceFile)) }

func checkHasEveryKey(t *testing.T, file string) {
	t.Helper()
	sections := regexp.MustCompile(`(?m)^\[`).Split(file, -1)
	for _, want := range schema() {
		for _, key := range want.known {
			if !slices.ContainsFunc(sections, func(s string) bool {
				return strings.HasPrefix("["+s, want.header) && strings.Contains(s, "\n"+key+" = ")
			}) {
				t.Errorf("%s lacks %s", want.header, key)
			}
		}
	}
}

func TestReference(t *testing.T) {
	text := contents(t, referenceFile)
	if err := toml.Unmarshal([]byte(text), new(map[string]any)); err != nil {
		t.Errorf("it is not strict TOML: %v", err)
	}
	c := mustParse(t, text)
	if len(c.Warnings) > 0 {
		t.Error(c.Warnings)
	}
	defaults := pim.DefaultLimits()
	if defaults.Flows = defaults.Routes / 2; c.PIM.Limits != defaults {
		t.Errorf("limits %+v are not the defaults", c.PIM.Limits)
	}
	for p, preference := range c.Preferences {
		if want := new(Config).Preference(p); preference != want {
			t.Errorf("protocol %d has preference %d, not its default of %d", p, preference, want)
		}
	}
}

func TestExamplesLoad(t *testing.T) {
	pages, _ := filepath.Glob("../../../docs/*.md")
	top, _ := filepath.Glob("../../../*.md")
	block, examples := regexp.MustCompile("(?s)```toml\n(.*?)```"), 0
	for _, page := range append(top, pages...) {
		text := contents(t, page)
		for _, at := range block.FindAllStringSubmatchIndex(text, -1) {
			examples++
			padding := strings.Repeat("\n", strings.Count(text[:at[2]], "\n")) // so that an error has the page's line
			if _, err := Parse(page, []byte(padding+text[at[2]:at[3]])); err != nil {
				t.Error(err)
			}
		}
	}
	if examples == 0 {
		t.Error("found no example")
	}
}
