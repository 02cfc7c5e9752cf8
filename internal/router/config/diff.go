package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A Change is one difference between two configurations.
type Change struct {
	Action   Action
	Table    string // its header, and the keys that tell it from its siblings
	Key      string // empty for a whole table
	Old, New string // as the files spell them; empty for nothing, or for the default
}

// An Action is the kind of a Change.
type Action string

// The actions.
const (
	Add    Action = "add"
	Remove Action = "remove"
	Modify Action = "change"
)

// A setting is a key that a file gives.
type setting struct {
	key     string
	spelt   string
	meaning string // the same for every spelling
	source  value
}

func settingOf[T any](key string, v value, parsed T) setting {
	s := setting{key, v.spelt(), fmt.Sprint(reflect.Indirect(reflect.ValueOf(parsed))), v}
	if reflect.TypeFor[T]() == reflect.TypeFor[secret]() {
		s.spelt = "(hidden)"
	}
	return s
}

// spelt returns a value as strict TOML, however the file has it.
func (v value) spelt() string {
	switch v.kind {
	case unstable.Array:
		items := make([]string, len(v.items))
		for i, item := range v.items {
			items[i] = item.spelt()
		}
		return "[" + strings.Join(items, ", ") + "]"
	case unstable.Bool, unstable.Integer, unstable.Float:
		return v.text
	default:
		return tomlString(v.text)
	}
}

// An outline is a table as Diff sees it.
type outline struct {
	header      string
	naming, own []setting
}

// namingKeys tell a table from its siblings. For any other kind of [[table]], all keys do.
var namingKeys = map[string][]string{"[[interface]]": {"name"}, "[[range]]": {"groups", "vrf"}, "[[route]]": {"group", "source"}, "[[msdp_peer]]": {"address", "vrf"}}

func outlinesOf(file *table) (all []outline) {
	uses := map[string]int{}
	for _, t := range file.children {
		o, keys := outline{header: t.header}, namingKeys[t.header]
		for _, s := range t.settings {
			if slices.Contains(keys, s.key) || keys == nil && strings.HasPrefix(t.header, "[[") {
				o.naming = append(o.naming, s)
			} else {
				o.own = append(o.own, s)
			}
		}
		all = append(all, o)
		uses[o.identity()]++
	}
	for i, o := range all {
		if from := slices.IndexFunc(o.own, func(s setting) bool { return s.key == "from" }); from >= 0 && uses[o.identity()] > 1 {
			all[i].naming = append(all[i].naming, o.own[from]) // of the routes that share a group
			all[i].own = slices.Delete(o.own, from, from+1)
		}
	}
	return all
}

func (o outline) identity() string {
	parts := []string{o.header}
	for _, s := range o.naming {
		parts = append(parts, s.key, s.meaning)
	}
	return strings.Join(parts, "\n")
}

func (o outline) title() string { return strings.TrimSpace(o.header + " " + spellAll(o.naming)) }

func spellAll(settings []setting) string {
	var parts []string
	for _, s := range settings {
		parts = append(parts, s.key+" = "+s.spelt)
	}
	return strings.Join(parts, ", ")
}

// Diff lists what goes, and then what comes or changes. Order, comments and
// spelling make no difference.
func Diff(from, to *Config) (changes []Change) {
	index := func(c *Config) map[string]outline {
		byIdentity := make(map[string]outline, len(c.outlines))
		for _, o := range c.outlines {
			byIdentity[o.identity()] = o
		}
		return byIdentity
	}
	before, after := index(from), index(to)
	for _, o := range from.outlines {
		if _, stays := after[o.identity()]; !stays {
			changes = append(changes, Change{Action: Remove, Table: o.title(), Old: spellAll(o.own)})
		}
	}
	for _, o := range to.outlines {
		if old, stays := before[o.identity()]; stays {
			changes = append(changes, diffKeys(old, o)...)
		} else {
			changes = append(changes, Change{Action: Add, Table: o.title(), New: spellAll(o.own)})
		}
	}
	return changes
}

func diffKeys(from, to outline) (changes []Change) {
	find := func(o outline, key string) setting {
		if i := slices.IndexFunc(o.own, func(s setting) bool { return s.key == key }); i >= 0 {
			return o.own[i]
		}
		return setting{}
	}
	for _, old := range from.own {
		if find(to, old.key).key == "" {
			changes = append(changes, Change{Modify, to.title(), old.key, old.spelt, ""})
		}
	}
	for _, s := range to.own {
		if old := find(from, s.key); old.key == "" || old.meaning != s.meaning {
			changes = append(changes, Change{Modify, to.title(), s.key, old.spelt, s.spelt})
		}
	}
	return changes
}
