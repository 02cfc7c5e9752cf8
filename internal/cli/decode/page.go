package decode

import (
	"bytes"
	"fmt"
	"strings"
)

const (
	pageWidth = 80
	indent    = "    "
)

// A page collects the text of a record.
type page struct{ bytes.Buffer }

// phrases are the parts of a line that are never broken. Empty ones are left out.
type phrases []string

// line writes a list with commas.
func (p *page) line(depth int, list ...string) { p.fill(depth, ",", list) }

// list writes a label and its items, unless there are none.
func (p *page) list(depth int, label string, items phrases) {
	if len(items) > 0 {
		p.fill(depth, ",", append(phrases{label + " " + items[0]}, items[1:]...))
	}
}

// fill writes an indented line, and continues it below where it is too wide.
func (p *page) fill(depth int, separator string, list phrases) {
	margin, line := strings.Repeat(indent, depth), ""
	for _, phrase := range list {
		switch {
		case phrase == "":
		case line == "":
			line = margin + phrase
		case len(line)+len(" ")+len(phrase)+2*len(separator) <= pageWidth:
			line += separator + " " + phrase
		default:
			p.WriteString(line + separator + "\n")
			line = margin + "  " + phrase
		}
	}
	if line != "" {
		p.WriteString(line + "\n")
	}
}

// field returns the phrase for a named value.
func field[T any](name string, value T) string { return fmt.Sprint(name, " ", value) }

// optional is like field, but empty if the value is absent.
func optional[T any](name string, value *T) string {
	if value == nil {
		return ""
	}
	return field(name, *value)
}

// when returns the phrase if the condition holds.
func when(condition bool, phrase string) string {
	if !condition {
		return ""
	}
	return phrase
}

func each[T fmt.Stringer](list []T) phrases { return convert(list, T.String) }
