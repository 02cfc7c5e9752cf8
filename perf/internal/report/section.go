// Package report shows a benchmark's result: as text for a terminal of 80
// columns, and as one HTML file that needs nothing else. Both are made from the
// same sections, and the HTML adds charts and details.
package report

import (
	"fmt"
	"slices"
	"strings"

	"ramify/perf/internal/result"
)

// A section is the result of one test, or a judgement of several.
type section struct {
	ID, Title string
	Test      string // if that is not its ID
	RFC       string // the part of RFC 3918
	Intro     string // only in HTML
	Charts    []chart
	Table     table
	Notes     []string
	Details   []table // only in HTML
}

// A table's first columns hold words, and the rest figures.
type table struct {
	Title string
	Words int
	Head  []string
	Rows  [][]string
}

func newTable(words int, head ...string) table { return table{Words: words, Head: head} }

func (t *table) add(cells ...string) { t.Rows = append(t.Rows, cells) }

func (s *section) note(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(s.Notes, text) {
		s.Notes = append(s.Notes, text)
	}
}

// sections returns those that have something to show, in the order of the tests.
func sections(r *result.Result) []section {
	all := []section{
		peers(r, result.OnWorkers), peers(r, result.InXDP), peers(r, result.OnMemif),
		throughput(r), mixed(r), matrix(r), latency(r), join(r), leave(r), burdenedLatency(r), burdenedJoin(r), capacity(r),
		problems(r), baseline(r), targets(r),
	}
	return slices.DeleteFunc(all, func(s section) bool { return len(s.Table.Rows)+len(s.Notes) == 0 })
}

func problems(r *result.Result) section {
	s := section{ID: "problems", Title: "Not measured"}
	for _, p := range r.Failures {
		s.note("%s failed: %s.", p.Test, strings.ReplaceAll(p.Reason, "\n", "; "))
	}
	for _, p := range r.Skipped {
		s.note("%s was skipped: %s.", p.Test, p.Reason)
	}
	return s
}

func percent(fraction float64) string {
	if fraction > 0 && fraction < 1e-5 {
		return "<0.001%"
	}
	return fmt.Sprintf("%.3g%%", 100*fraction)
}

// list joins words as a sentence does.
func list(words []string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:len(words)-1], ", ") + " and " + words[len(words)-1]
}

func when(applies bool, text string) string {
	if applies {
		return text
	}
	return ""
}
