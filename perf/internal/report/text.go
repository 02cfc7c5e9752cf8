package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"ramify/perf/internal/result"
	"ramify/perf/internal/unit"
)

const columns = 80

// Closing are the sections that judge a whole run.
var Closing = []string{"problems", "baseline", "targets"}

// Heading says what is being tested.
func Heading(r *result.Result) string {
	s := r.Setup
	return wrap(fmt.Sprintf("%s: %s%s, %s, %s, %s, %g s trials.",
		s.Device, when(s.Mode != "", s.Mode+", "), s.Family, cmp.Or(when(s.Join == "none", "no joins"), s.Join),
		unit.Plural(s.Groups, "group"), unit.Plural(s.Egress, "egress port"), s.TrialSeconds))
}

// Text returns the sections of the named tests, or with no names all.
func Text(r *result.Result, names ...string) string {
	var b strings.Builder
	for _, s := range sections(r) {
		if len(names) > 0 && !slices.Contains(names, cmp.Or(s.Test, s.ID)) {
			continue
		}
		b.WriteString(s.text())
	}
	return b.String()
}

func (s section) text() string {
	var b strings.Builder
	fmt.Fprintf(&b, "\n%s%s\n%s", s.Title, when(s.RFC != "", " (RFC 3918 "+s.RFC+")"), s.Table.text())
	for _, note := range s.Notes {
		b.WriteString(wrap(note))
	}
	return b.String()
}

func (t table) text() string {
	if len(t.Rows) == 0 {
		return ""
	}
	rows, widths := append([][]string{t.Head}, t.Rows...), make([]int, len(t.Head))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	var b strings.Builder
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			fmt.Fprintf(&line, cmp.Or(when(i < t.Words, "%-*s  "), "%*s  "), widths[i], printable(cell))
		}
		b.WriteString(strings.TrimRight(line.String(), " ") + "\n")
	}
	return b.String()
}

func wrap(text string) string {
	var b strings.Builder
	width := 0
	for word := range strings.FieldsSeq(printable(text)) {
		length := utf8.RuneCountInString(word)
		switch {
		case width == 0:
		case width+1+length > columns:
			b.WriteByte('\n')
			width = 0
		default:
			b.WriteByte(' ')
			width++
		}
		b.WriteString(word)
		width += length
	}
	return b.String() + "\n"
}

// printable keeps a result file from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, text)
}
