package config

import (
	"slices"
	"strings"
)

// otherWords are what other routers call things. Spelling would lead them astray.
var otherWords = map[string]string{
	"asm": "sparse", "sm": "sparse", "pim-sm": "sparse", "sparse-mode": "sparse", "dm": "dense", "pim-dm": "dense", "dense-mode": "dense",
	"pim-ssm": "ssm", "source-specific": "ssm", "bidirectional": "bidir", "bidir-pim": "bidir",
	"rp": "range", "rps": "range", "static_rp": "range", "mroute": "route", "static": "route", "phyint": "interface", "peer": "msdp_peer",
}

// closest returns the known word that was most likely meant: the nearest one
// within a few slips of the finger, or else the only one that contains the word
// or is contained in it.
func closest(word string, known []string) (string, bool) {
	if meant := otherWords[word]; slices.Contains(known, meant) {
		return meant, true
	}
	best, least := "", min(len(word)/3, 3)+1
	var related []string
	for _, k := range known {
		if max(len(word)-len(k), len(k)-len(word)) < least {
			if d := editDistance(word, k); d < least {
				best, least = k, d
			}
		}
		if len(word) > 2 && strings.Contains(k, word) || len(k) > 3 && strings.Contains(word, k) {
			related = append(related, k)
		}
	}
	if best == "" && len(related) == 1 {
		best = related[0]
	}
	return best, best != ""
}

// editDistance counts the insertions, deletions, changes and swaps of adjacent
// bytes that turn a into b.
func editDistance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				d[i][j] = 1 + min(d[i-1][j], d[i][j-1], d[i-2][j-2])
			default:
				d[i][j] = 1 + min(d[i-1][j], d[i][j-1], d[i-1][j-1])
			}
		}
	}
	return d[len(a)][len(b)]
}

// suggest returns the remedy for a word that is none of the known ones.
func suggest(word string, known []string) string {
	if meant, ok := closest(word, known); ok {
		return "did you mean " + quote(meant) + "?"
	}
	quoted := make([]string, len(known))
	for i, k := range known {
		quoted[i] = quote(k)
	}
	last := len(quoted) - 1
	if last == 0 {
		return "use " + quoted[0]
	}
	return "use " + strings.Join(quoted[:last], ", ") + " or " + quoted[last]
}
