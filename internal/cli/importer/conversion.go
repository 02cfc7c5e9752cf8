package importer

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// A conversion is the tables that some lines have asked for.
type conversion struct {
	lines    []line
	now      line // the one that is being read
	tables   []*table
	notes    []string
	omitted  map[int]string // the reasons, by line
	brackets int            // lines that only open or close a block
}

type table struct {
	of               *conversion
	header, identity string
	origin           int
	keys             []*key
}

// A key has the line that each of its values came from.
type key struct {
	name    string
	isList  bool
	values  []string
	origins []int
}

const unknown = "import knows no equivalent; the manual may have one"

// each reads the lines in turn. Read returns why it could not carry one over.
func (c *conversion) each(read func() (reason string)) {
	for _, c.now = range c.lines {
		if reason := read(); reason != "" {
			c.omitted[c.now.number] = reason
		}
	}
}

// table finds or adds one.
func (c *conversion) table(header string, identity ...string) *table {
	id := strings.Join(identity, " ")
	if i := slices.IndexFunc(c.tables, func(t *table) bool { return t.header == header && t.identity == id }); i >= 0 {
		return c.tables[i]
	}
	c.tables = append(c.tables, &table{of: c, header: header, identity: id, origin: c.now.number})
	return c.tables[len(c.tables)-1]
}

func (c *conversion) all(header string) []*table {
	return slices.DeleteFunc(slices.Clone(c.tables), func(t *table) bool { return t.header != header })
}

func (c *conversion) iface(name string) *table {
	return c.table("[[interface]]", name).set("name", name)
}

func (c *conversion) ranged(vrf, groups, mode string) *table {
	return c.table("[[range]]", vrf, groups).set("groups", groups).set("mode", mode).set("vrf", vrf)
}

func (c *conversion) route(from, source, group string) *table {
	return c.table("[[route]]", from, source, group).set("group", group).set("source", source).set("from", from).add("to")
}

func (t *table) key(name string) *key {
	if i := slices.IndexFunc(t.keys, func(k *key) bool { return k.name == name }); i >= 0 {
		return t.keys[i]
	}
	t.keys = append(t.keys, &key{name: name})
	return t.keys[len(t.keys)-1]
}

func (t *table) has(name string) bool {
	return slices.ContainsFunc(t.keys, func(k *key) bool { return k.name == name })
}

// set does nothing with an empty value.
func (t *table) set(name, value string) *table {
	if value != "" {
		*t.key(name) = key{name: name, values: []string{value}, origins: []int{t.of.now.number}}
	}
	return t
}

func (t *table) add(name string, values ...string) *table {
	k := t.key(name)
	k.isList = true
	for _, v := range values {
		if !slices.Contains(k.values, v) {
			k.values, k.origins = append(k.values, v), append(k.origins, t.of.now.number)
		}
	}
	return t
}

// render also returns the line of the original for each line of the text.
func (c *conversion) render() (text string, origins map[int]int) {
	var lines []string
	origins = map[int]int{}
	write := func(origin int, format string, args ...any) {
		lines = append(lines, fmt.Sprintf(format, args...))
		origins[len(lines)] = origin
	}
	for _, note := range c.notes {
		write(0, "# %s", note)
	}
	for _, t := range c.tables {
		if len(lines) > 0 {
			write(0, "")
		}
		write(t.origin, "%s", t.header)
		for _, k := range t.keys {
			switch {
			case !k.isList:
				write(k.origins[0], "%s = %s", k.name, spell(k.name, k.values[0]))
			case len(k.values) == 1:
				write(k.origins[0], "%s = [%s]", k.name, quote(k.values[0]))
			default:
				write(t.origin, "%s = [", k.name)
				for i, v := range k.values {
					write(k.origins[i], "  %s,", quote(v))
				}
				write(t.origin, "]")
			}
		}
	}
	return strings.Join(append(lines, ""), "\n"), origins
}

func spell(key, value string) string {
	n, err := strconv.ParseUint(value, 10, 32)
	isName := slices.Contains([]string{"name", "from", "vrf", "password", "mesh_group"}, key)
	if !isName && (value == "true" || value == "false" || err == nil && fmt.Sprint(n) == value) {
		return value
	}
	return quote(value)
}

func quote(text string) string {
	return strconv.Quote(strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, text))
}

// words are the rest of a line.
type words []string

// match compares them with a pattern, in which _ is any word and [_] an optional last
// one. It returns those words, the missing one as "".
func (w words) match(pattern string) (found []string, ok bool) {
	parts := strings.Fields(pattern)
	if parts[len(parts)-1] == "[_]" && len(w) == len(parts)-1 {
		w = append(slices.Clone(w), "")
	}
	if len(w) != len(parts) {
		return nil, false
	}
	for i, part := range parts {
		if part == "_" || part == "[_]" {
			found = append(found, w[i])
		} else if part != w[i] {
			return nil, false
		}
	}
	return found, true
}

// after returns the word that follows any of some, or "".
func (w words) after(options ...string) string {
	if i := slices.IndexFunc(w, func(word string) bool { return slices.Contains(options, word) }); i >= 0 && i+1 < len(w) {
		return w[i+1]
	}
	return ""
}

// A rule carries over the lines that match its pattern, or returns why it cannot.
type rule struct {
	pattern string
	do      func(found []string) (reason string)
}

func (w words) apply(rules []rule) (reason string) {
	for _, r := range rules {
		if found, ok := w.match(r.pattern); ok {
			return r.do(found)
		}
	}
	return unknown
}

// sets is a rule that gives a key a value, whose %s is the first word found.
func sets(pattern string, in func() *table, key, value string) rule {
	return rule{pattern, func(found []string) string {
		in().set(key, strings.ReplaceAll(value, "%s", strings.Join(found[:min(1, len(found))], "")))
		return ""
	}}
}

// says is a rule for a line that needs no setting, or with a reason one that has none.
func says(pattern, reason string) rule { return rule{pattern, func([]string) string { return reason }} }

func isAddress(word string) bool {
	_, err := netip.ParseAddr(word)
	return err == nil
}
