package config

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A Problem is an error or a warning. It prints on one line, and any text that
// it repeats from the file is quoted.
type Problem struct {
	File          string
	Line          int // from 1; 0 if the file cannot be read
	Cause, Remedy string
}

func (p Problem) String() string {
	place := p.File
	if quoted := strconv.Quote(place); quoted != `"`+place+`"` {
		place = quoted
	}
	if p.Line > 0 {
		place += ":" + strconv.Itoa(p.Line)
	}
	return fmt.Sprintf("%s: %s; %s", place, p.Cause, p.Remedy)
}

// Problems is all that is wrong with a file, in line order.
type Problems []Problem

// Error returns a line for each problem.
func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

// maxProblems is more than anybody reads. Further errors are only counted.
const maxProblems = 10_000

// A report collects the problems of one file.
type report struct {
	file             string
	errors, warnings []Problem
	unlisted         int
}

func (r *report) full() bool { return len(r.errors) == maxProblems }

func (r *report) fail(line int, cause, remedy string) {
	if r.full() {
		r.unlisted++
		return
	}
	r.errors = append(r.errors, Problem{r.file, line, cause, remedy})
}

func (r *report) warn(line int, cause, remedy string) {
	r.warnings = append(r.warnings, Problem{r.file, line, cause, remedy})
}

func (r *report) err() error {
	if len(r.errors) == 0 {
		return nil
	}
	all := inLineOrder(r.errors)
	if r.unlisted > 0 {
		cause := fmt.Sprintf("%d more problems are not listed", r.unlisted)
		all = append(all, Problem{r.file, all[len(all)-1].Line, cause, "mend those above, and check again"})
	}
	return Problems(all)
}

func inLineOrder(ps []Problem) []Problem {
	slices.SortStableFunc(ps, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return ps
}

// quote makes text from the file safe for a terminal, and short.
func quote(text string) string {
	const most = 60
	if len(text) > most {
		return strconv.Quote(strings.ToValidUTF8(text[:most], "")) + "..."
	}
	return strconv.Quote(text)
}

// firstUse remembers where things that must be unique were first given.
type firstUse[K comparable] map[K]int

// repeats notes that k is on a line, and returns the earlier line if any.
func (f firstUse[K]) repeats(k K, line int) (first int, repeated bool) {
	if first, repeated = f[k]; !repeated {
		f[k] = line
	}
	return first, repeated
}
