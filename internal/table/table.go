// Package table writes aligned columns that fit a terminal.
package table

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"unicode/utf8"
)

// A Terminal is a writer whose lines should not exceed some columns.
type Terminal struct {
	io.Writer
	Columns int
}

// Columns returns the width of a Terminal. Other writers have no limit.
func Columns(w io.Writer) int {
	if t, ok := w.(Terminal); ok && t.Columns > 0 {
		return t.Columns
	}
	return math.MaxInt
}

// A Table is rows in aligned columns. On a Terminal that is too narrow it goes
// without its empty columns, and if that is not enough each row folds at the
// same columns onto indented lines.
type Table struct {
	out    io.Writer
	rows   [][]string
	widths []int
}

const (
	gap    = "  "
	indent = "    "
	empty  = "-"
)

// New starts a table.
func New(w io.Writer, headings ...string) *Table {
	t := &Table{out: w}
	t.Row(headings...)
	return t
}

// Row adds a row. An empty cell is a dash, so that each row has as many words.
func (t *Table) Row(cells ...string) {
	cells = slices.Clone(cells)
	for i := range cells {
		if i == len(t.widths) {
			t.widths = append(t.widths, 0)
		}
		cells[i] = cmp.Or(cells[i], empty)
		t.widths[i] = max(t.widths[i], utf8.RuneCountInString(cells[i]))
	}
	t.rows = append(t.rows, cells)
}

// folds reports for each column whether it starts a new line.
func (t *Table) folds() []bool {
	folds, used := make([]bool, len(t.widths)), 0
	for i, width := range t.widths {
		if folds[i] = i > 0 && used+width > Columns(t.out); folds[i] {
			used = len(indent)
		}
		used += width + len(gap)
	}
	return folds
}

// Fits reports whether no row has to fold.
func (t *Table) Fits() bool { return !slices.Contains(t.folds(), true) }

func (t *Table) dropEmptyColumns() {
	for i := len(t.widths) - 1; i > 0; i-- {
		if slices.ContainsFunc(t.rows[1:], func(row []string) bool { return row[i] != empty }) {
			continue
		}
		t.widths = slices.Delete(t.widths, i, i+1)
		for n, row := range t.rows {
			t.rows[n] = slices.Delete(row, i, i+1)
		}
	}
}

// Close writes the table, and below it any notes.
func (t *Table) Close(notes ...string) error {
	if len(t.rows) > 1 && !t.Fits() {
		t.dropEmptyColumns()
	}
	out, folds := bufio.NewWriter(t.out), t.folds() // out keeps any error
	for _, row := range t.rows {
		for i, cell := range row {
			switch {
			case i == len(row)-1:
				fmt.Fprintln(out, cell)
			case folds[i+1]:
				fmt.Fprint(out, cell, "\n", indent)
			default:
				fmt.Fprintf(out, "%-*s", t.widths[i]+len(gap), cell)
			}
		}
	}
	if len(notes) > 0 {
		fmt.Fprintln(out)
	}
	for _, note := range notes {
		fmt.Fprintln(out, Wrap(note, Columns(t.out), indent))
	}
	return out.Flush()
}

// Wrap breaks a text between words, and starts each later line with a margin.
func Wrap(text string, columns int, margin string) string {
	var lines string
	for len(text) > columns {
		cut := strings.LastIndexByte(text[:columns+1], ' ')
		if cut <= len(margin) {
			break
		}
		lines, text = lines+text[:cut]+"\n", margin+text[cut+1:]
	}
	return lines + text
}
