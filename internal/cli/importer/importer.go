// Package importer turns the configuration of another multicast router into Ramify's.
//
// Each format reads lines and asks for settings. Package config then judges the result,
// and a line whose setting it refuses is left out with that reason. So the result always loads.
package importer

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"ramify/internal/router/config"
)

// A Format is the program that a file was written for.
type Format string

// The formats.
const (
	FRR       Format = "frr"
	Pimd      Format = "pimd"
	SMCRoute  Format = "smcroute"
	IGMPProxy Format = "igmpproxy"
)

var readers = map[Format]func(*conversion){FRR: readFRR, Pimd: readPimd, SMCRoute: readSMCRoute, IGMPProxy: readIGMPProxy}

// A Result is a configuration, and what it lacks.
type Result struct {
	Format  Format    `json:"format"`
	TOML    string    `json:"toml"`
	Lines   int       `json:"lines"` // of the original, less its comments and brackets
	Omitted []Omitted `json:"omitted"`
}

// Omitted is a line that was not carried over, or not all of it.
type Omitted struct {
	Line   int    `json:"line"`
	Text   string `json:"text"`
	Reason string `json:"reason"`
}

// A line is one of the original that says something.
type line struct {
	number   int
	indented bool
	words    []string
}

func split(text string) (lines []line) {
	text = strings.TrimPrefix(text, "\ufeff")
	for i, raw := range strings.Split(strings.ToValidUTF8(text, "?"), "\n") {
		words := strings.Fields(raw)
		if comment := slices.IndexFunc(words, func(w string) bool { return w[0] == '#' || w[0] == '!' }); comment >= 0 {
			words = words[:comment]
		}
		if len(words) > 0 {
			lines = append(lines, line{i + 1, raw[0] == ' ' || raw[0] == '\t', words})
		}
	}
	return lines
}

// recognize goes by the first line that only one of the programs would take.
func recognize(lines []line) Format {
	fallback := Format("")
	for _, l := range lines {
		first := strings.ReplaceAll(l.words[0], "_", "-")
		switch {
		case slices.Contains([]string{"frr", "interface", "int", "router", "ip", "ipv6"}, first):
			return FRR
		case slices.Contains([]string{"mroute", "mgroup", "ssmgroup"}, first):
			return SMCRoute
		case first == "quickleave" || first == "phyint" && (slices.Contains(l.words, "upstream") || slices.Contains(l.words, "downstream")):
			return IGMPProxy
		case slices.Contains([]string{"rp-address", "rp-candidate", "bsr-candidate", "cand-rp", "cand-bootstrap-router", "spt-threshold", "hello-interval"}, first):
			return Pimd
		case first == "phyint":
			fallback = Pimd
		}
	}
	return fallback
}

// Convert recognizes the format if it is not given.
func Convert(format Format, text string) (Result, error) {
	lines := split(text)
	if format == "" {
		if format = recognize(lines); format == "" {
			return Result{}, errors.New("it looks like no configuration of FRR, pimd, smcroute or igmpproxy; name the program with --from")
		}
	}
	if readers[format] == nil {
		return Result{}, fmt.Errorf("there is no format %q; use one of %v", format, slices.Sorted(maps.Keys(readers)))
	}
	refused := map[int]string{}
	for {
		c := &conversion{omitted: maps.Clone(refused), lines: slices.DeleteFunc(slices.Clone(lines), func(l line) bool { return refused[l.number] != "" })}
		readers[format](c)
		toml, origins := c.render()
		_, err := config.Parse("the result", []byte(toml))
		if err == nil {
			return c.result(format, toml, lines), nil
		}
		before := len(refused)
		problems, _ := errors.AsType[config.Problems](err)
		for _, p := range problems {
			if origins[p.Line] > 0 {
				refused[origins[p.Line]] = p.Cause
			}
		}
		if len(refused) == before {
			return Result{}, err
		}
	}
}

func (c *conversion) result(format Format, toml string, lines []line) Result {
	r := Result{Format: format, TOML: toml, Lines: len(lines) - c.brackets, Omitted: []Omitted{}}
	for _, l := range lines {
		if reason := c.omitted[l.number]; reason != "" {
			words := slices.Clone(l.words)
			if at := slices.Index(words, "password"); at >= 0 {
				words = append(words[:at+1], "(hidden)")
			}
			r.Omitted = append(r.Omitted, Omitted{l.number, strings.Join(words, " "), reason})
		}
	}
	return r
}
