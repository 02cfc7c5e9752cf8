package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A table is a TOML table that remembers which keys it was asked for. Whatever
// else it holds is unknown.
type table struct {
	*report
	header  string // as messages name it; empty at the top level
	line    int
	entries []entry
	dotted  bool // it stands for one dotted key, and may have siblings
	damaged bool // a syntax error may have swallowed one of its keys

	vrf string // the only one that it is for

	known    []string  // keys that were asked for
	missing  []string  // those that are needed and absent
	rejected []string  // those with a wrong value
	settings []setting // those with a right value
	children []*table
	advice   string // for an unknown key that resembles none, if a list of them will not do
}

type entry struct {
	key string // in lower case
	value
}

func (t *table) add(key string, v value) {
	t.entries = append(t.entries, entry{strings.ToLower(key), v})
}

// get returns the value of a key, or zero if it is absent or wrong.
func get[T any](t *table, key string, parse parser[T]) T {
	var zero T
	values := t.values(key)
	if len(values) == 0 {
		return zero
	}
	for _, again := range values[1:] {
		t.fail(again.line, fmt.Sprintf("%s is already set on line %d", key, values[0].line), t.repeatRemedy())
	}
	parsed, faults := parse(values[0])
	for _, f := range faults {
		t.fail(f.line, key+": "+f.cause, f.remedy)
	}
	if faults != nil {
		t.rejected = append(t.rejected, key)
		return zero
	}
	t.settings = append(t.settings, settingOf(key, values[0], parsed))
	return parsed
}

// need is get for a key that has no default.
func need[T any](t *table, key string, parse parser[T]) T {
	if !t.has(key) {
		t.missing = append(t.missing, key)
	}
	return get(t, key, parse)
}

func (t *table) repeatRemedy() string {
	if strings.HasPrefix(t.header, "[[") {
		return "keep one, or begin another " + t.header + " between them"
	}
	return "keep one"
}

// values makes a key known, and returns all that the file gives for it.
func (t *table) values(key string) []value {
	t.known = append(t.known, key)
	var found []value
	for _, e := range t.entries {
		if e.key == key {
			found = append(found, e.value)
		}
	}
	return found
}

func (t *table) has(key string) bool {
	return slices.ContainsFunc(t.entries, func(e entry) bool { return e.key == key })
}

// sound reports whether get returned what the file means for all of the keys,
// as a rule that relates them requires.
func (t *table) sound(keys ...string) bool {
	return !t.damaged && !slices.ContainsFunc(keys, func(key string) bool {
		return slices.Contains(t.rejected, key) || slices.Contains(t.missing, key)
	})
}

// lineOf returns the line of the first of the keys that is present, or else of
// the table's header.
func (t *table) lineOf(keys ...string) int {
	for _, key := range keys {
		if i := slices.IndexFunc(t.entries, func(e entry) bool { return e.key == key }); i >= 0 {
			return t.entries[i].line
		}
	}
	return t.line
}

// tables returns each [[key]].
func (t *table) tables(key string) []*table {
	found := t.inner(key, "[["+key+"]]")
	t.children = append(t.children, found...)
	return found
}

// tablesForEach is tables, with a copy of a table for each item, if one of its keys has a list.
func (t *table) tablesForEach(key, listed string) (found []*table) {
	const most = 1 << 15 // keys in all the copies, so that a small file cannot fill the memory
	for _, one := range t.inner(key, "[["+key+"]]") {
		at := slices.IndexFunc(one.entries, func(e entry) bool { return e.key == listed })
		if at < 0 || len(one.entries[at].items) == 0 || len(one.entries[at].items)*len(one.entries) > most {
			found = append(found, one)
			continue
		}
		for _, item := range one.entries[at].items {
			each := *one
			each.entries = slices.Clone(one.entries)
			each.entries[at].value = item
			found = append(found, &each)
		}
	}
	t.children = append(t.children, found...)
	return found
}

func (t *table) childrenUnder(header string) []*table {
	return slices.DeleteFunc(slices.Clone(t.children), func(child *table) bool { return child.header != header })
}

// table returns [key], which is empty if the file has none.
func (t *table) table(key string) *table {
	whole := &table{report: t.report, header: "[" + key + "]", line: t.line}
	for i, part := range t.inner(key, whole.header) {
		if i == 0 {
			whole.line = part.line
		} else if !part.dotted {
			t.fail(part.line, fmt.Sprintf("%s is already on line %d", whole.header, whole.line), "merge the two")
		}
		whole.entries = append(whole.entries, part.entries...)
		whole.damaged = whole.damaged || part.damaged
	}
	t.children = append(t.children, whole)
	return whole
}

// inner returns the tables under a key, whether in single brackets, double
// brackets or braces.
func (t *table) inner(key, header string) []*table {
	var found []*table
	for _, v := range t.values(key) {
		for _, item := range v.list() {
			if item.kind != unstable.Table {
				t.fail(item.line, key+" is a table, not a key", "write "+header+" on a line of its own, and its keys below")
				break
			}
			item.table.header = header
			found = append(found, item.table)
		}
	}
	return found
}

// checkKeys reports the unknown and the missing keys of t and the tables in it,
// once they have all been read.
func (t *table) checkKeys() {
	for _, e := range t.entries {
		if !slices.Contains(t.known, e.key) {
			t.reportUnknown(e)
		}
	}
	for _, key := range t.missing {
		if !t.damaged && (t.full() || !t.misspelt(key)) {
			t.fail(t.line, t.header+" has no "+key, "add a line "+key+" = ...")
		}
	}
	for _, child := range t.children {
		child.checkKeys()
	}
}

func (t *table) reportUnknown(e entry) {
	if t.full() { // a suggestion is costly, and would not be read
		t.unlisted++
		return
	}
	remedy := suggest(e.key, t.known)
	_, near := closest(e.key, t.known)
	if !near && t.advice != "" {
		remedy = t.advice
	}
	if t.header == "[rp]" && slices.Contains([]string{"address", "addr", "rp", "groups", "group", "mode"}, e.key) {
		remedy = "a static RP is a [[range]], with the keys groups, mode and rp"
	}
	switch {
	case t.header != "":
		t.fail(e.line, "unknown key "+quote(e.key)+" in "+t.header, remedy)
	case e.kind == unstable.Table:
		t.fail(e.line, "unknown table "+quote(e.key), remedy)
	default:
		t.fail(e.line, "the key "+quote(e.key)+" is outside any table", "put it below a header, such as [[interface]]")
	}
}

// misspelt reports whether the suggestion for an unknown key already names key.
func (t *table) misspelt(key string) bool {
	return slices.ContainsFunc(t.entries[:min(len(t.entries), maxProblems)], func(e entry) bool {
		meant, _ := closest(e.key, t.known)
		return meant == key
	})
}
