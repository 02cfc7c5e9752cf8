package config

import (
	"bytes"
	"fmt"
)

// A table takes about a kilobyte once it is read and a value a few hundred
// bytes, yet the text of either can be two. So a file's size alone would not
// bound its memory.
const (
	maxFileSize = 32 << 20
	maxTables   = 500_000
	maxValues   = 4_000_000
)

// checkSize reports a file that is too long.
func checkSize(text []byte, r *report) (fits bool) {
	if len(text) > maxFileSize {
		r.oversize(linesOf(text).at(maxFileSize), fmt.Sprint(maxFileSize>>20, " MiB"))
	}
	return len(text) <= maxFileSize
}

// checkCounts reports a mended text that has too many tables or values. It goes
// by their punctuation, since the parser holds a whole statement in memory.
func checkCounts(mended lines, mostTables, mostValues int, r *report) (fits bool) {
	tables, values := 0, 0
	for at := 0; at < len(mended.text); at++ {
		switch mended.text[at] {
		case '"', '\'':
			at += stringLength(mended.text[at:]) - 1
		case '{', '.':
			tables++
		case '=', ',':
			values++
		case '[':
			if opensLine(mended.text[:at]) {
				tables++
			} else if mended.text[at-1] != '[' || !opensLine(mended.text[:at-1]) {
				values++ // a list
			}
		}
		if tables > mostTables {
			r.oversize(mended.at(at), fmt.Sprint(mostTables, " tables"))
			return false
		}
		if values > mostValues {
			r.oversize(mended.at(at), fmt.Sprint(mostValues, " values"))
			return false
		}
	}
	return true
}

// opensLine reports whether what follows a text is the first thing on its line.
func opensLine(before []byte) bool {
	before = bytes.TrimRight(before, " \t")
	return len(before) == 0 || before[len(before)-1] == '\n'
}

func (r *report) oversize(line int, limit string) {
	r.errors, r.unlisted = nil, 0 // it is the one that matters
	r.fail(line, "the file passes the limit of "+limit+" here", "check that it is the right file, or cover many groups with one prefix")
}
