package config

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// Text returns a file that loads to the same state, with the defaults spelt out or not.
// It has the passwords.
func (c *Config) Text(withDefaults bool) string {
	var tables []string
	for _, o := range c.outlines {
		given, lines := slices.Concat(o.naming, o.own), []string{o.header}
		for _, s := range given {
			lines = append(lines, s.key+" = "+s.source.spelt())
		}
		for _, d := range c.defaults(o.header, given) {
			if withDefaults && meaningOf(given, d.key) == "" {
				lines = append(lines, d.key+" = "+d.toml)
			}
		}
		if len(lines) > 1 {
			tables = append(tables, strings.Join(lines, "\n")+"\n")
		}
	}
	return strings.Join(tables, "\n")
}

func meaningOf(given []setting, key string) string {
	if i := slices.IndexFunc(given, func(s setting) bool { return s.key == key }); i >= 0 {
		return given[i].meaning
	}
	return ""
}

func tomlString(s string) string {
	var text strings.Builder
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			text.WriteString(`\` + string(r))
		case unicode.IsPrint(r):
			text.WriteRune(r)
		default:
			fmt.Fprintf(&text, `\U%08X`, r)
		}
	}
	return `"` + text.String() + `"`
}
