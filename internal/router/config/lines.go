package config

import (
	"bytes"
	"slices"
)

// lines converts between the offsets in a text and its lines, which count from 1.
type lines struct {
	text   []byte
	starts []int
}

func linesOf(text []byte) lines {
	l, offset := lines{text: text, starts: make([]int, 0, bytes.Count(text, []byte("\n"))+1)}, 0
	for line := range bytes.Lines(text) {
		l.starts, offset = append(l.starts, offset), offset+len(line)
	}
	return l
}

func (l lines) count() int { return len(l.starts) }

// at returns the line that holds an offset.
func (l lines) at(offset int) int {
	n, _ := slices.BinarySearch(l.starts, offset+1)
	return n
}

// line returns a line without the spaces around it.
func (l lines) line(n int) string {
	text, _, _ := bytes.Cut(l.text[l.starts[n-1]:], []byte("\n"))
	return string(bytes.TrimFunc(text, invisible))
}
