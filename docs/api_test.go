package docs

import (
	"cmp"
	"encoding"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ramify/internal/router/api"
)

func readPage(t *testing.T, name string) string {
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// A schema is what api.md must say, as far as the code can tell.
type schema struct {
	routes []string
	types  []reflect.Type
}

func addView[T any](s *schema, v api.View[T]) {
	var params []string
	for _, p := range v.Params {
		params = append(params, "`"+string(p)+"`")
	}
	s.routes = append(s.routes, fmt.Sprintf("| `/v1/%s` | %s | %s |", v.Name, cmp.Or(strings.Join(params, ", "), "none"), s.name(reflect.TypeFor[T]())))
}

// name returns how the page writes a type, and notes an object as due there.
func (s *schema) name(t reflect.Type) string {
	switch kind := t.Kind(); {
	case kind == reflect.Pointer:
		return s.name(t.Elem())
	case kind == reflect.String || t == reflect.TypeFor[[]byte]() || t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return "string"
	case kind == reflect.Bool:
		return "boolean"
	case kind == reflect.Slice:
		return "list of " + s.name(t.Elem())
	case kind == reflect.Map:
		return s.name(t.Elem()) + " by name"
	case kind != reflect.Struct:
		return "number"
	}
	if !slices.Contains(s.types, t) {
		s.types = append(s.types, t)
	}
	return fmt.Sprintf("[%s](#%s)", t.Name(), strings.ToLower(t.Name()))
}

// fields returns the first two cells of each row of a type's table.
func (s *schema) fields(t reflect.Type) (rows []string) {
	for f := range t.Fields() {
		name, options, _ := strings.Cut(f.Tag.Get("json"), ",")
		switch {
		case f.Anonymous:
			rows = append(rows, "| all of | "+s.name(f.Type)+" |")
		case options != "":
			rows = append(rows, "| `"+name+"`? | "+s.name(f.Type)+" |")
		default:
			rows = append(rows, "| `"+name+"` | "+s.name(f.Type)+" |")
		}
	}
	return rows
}

func TestEveryRouteAndFieldIsDocumented(t *testing.T) {
	s, page := new(schema), readPage(t, "dev/api.md")
	addView(s, api.Interfaces)
	addView(s, api.Neighbors)
	addView(s, api.BFD)
	addView(s, api.Elections)
	addView(s, api.Ranges)
	addView(s, api.Choice(netip.MustParseAddr("239.1.1.1")))
	addView(s, api.Zones)
	addView(s, api.Groups)
	addView(s, api.Routes)
	addView(s, api.Rates)
	addView(s, api.Counters)
	addView(s, api.Top)
	addView(s, api.Peers)
	addView(s, api.Sources)
	addView(s, api.Mtrace)
	addView(s, api.Status)
	addView(s, api.RPF)
	addView(s, api.Why)
	addView(s, api.Trace)
	addView(s, api.Reload)
	addView(s, api.Debug)
	addView(s, api.Config)
	for _, v := range []api.View[api.Cleared]{api.ClearCounters, api.ClearRoutes, api.ClearGroups, api.ClearNeighbors} {
		addView(s, v)
	}
	for _, view := range regexp.MustCompile(`= newView.*?\("(\w+)"`).FindAllStringSubmatch(readPage(t, "../internal/router/api/views.go"), -1) {
		if !strings.Contains(strings.Join(s.routes, ""), "/"+view[1]+"`") {
			t.Errorf("this test lacks the view %s", view[1])
		}
	}
	same := func(what string, got, want []string) {
		for _, row := range slices.Concat(want, got) {
			if !slices.Contains(got, row) {
				t.Errorf("api.md lacks, under %s: %s", what, row)
			} else if !slices.Contains(want, row) {
				t.Errorf("api.md wrongly has, under %s: %s", what, row)
			}
		}
	}
	same("Routes", regexp.MustCompile("(?m)^\\| `/v1/.*").FindAllString(page, -1), s.routes)

	sections := map[string][]string{}
	row := regexp.MustCompile("(?m)^(\\| (?:`|all of)[^|]*\\|[^|]*\\|) *[^ |]") // with a meaning
	for _, section := range strings.Split(page, "\n### ")[1:] {
		heading, _, _ := strings.Cut(section, "\n")
		for _, m := range row.FindAllStringSubmatch(section, -1) {
			sections[heading] = append(sections[heading], m[1])
		}
	}
	for i := 0; i < len(s.types); i++ { //nolint:intrange // the list grows
		same(s.types[i].Name(), sections[s.types[i].Name()], s.fields(s.types[i]))
		delete(sections, s.types[i].Name())
	}
	for heading, rows := range sections {
		same(heading, rows, nil)
	}
}

func TestEveryVerdictAndMetricIsDocumented(t *testing.T) {
	for _, c := range []struct{ source, declaration, page, row string }{
		{"../internal/router/why/why.go", `api\.Verdict = "(.*)"`, "troubleshooting.md", "\n| `%s` |"},
		{"../internal/router/metrics/metrics.go", `= define\("(\w+)"`, "monitoring.md", "\n| `ramify_%s` |"},
	} {
		names := regexp.MustCompile(c.declaration).FindAllStringSubmatch(readPage(t, c.source), -1)
		if len(names) == 0 {
			t.Errorf("found no name in %s", c.source)
		}
		for _, name := range names {
			if !strings.Contains(readPage(t, c.page), fmt.Sprintf(c.row, name[1])) {
				t.Errorf("%s has no row for %s", c.page, name[1])
			}
		}
	}
}
