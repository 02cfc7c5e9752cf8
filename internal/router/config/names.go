package config

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"

	"ramify/mfib"
)

// interfaceName parses a name that Linux accepts and that is safe to print.
func interfaceName(v value) (string, []fault) {
	const (
		longest = 15 // IFNAMSIZ, less the terminator
		remedy  = "give one name as `ip link` shows it"
	)
	forbidden := func(c rune) bool {
		return strings.ContainsRune(` /:%,"`, c) || c == utf8.RuneError || !unicode.IsPrint(c)
	}
	switch name, bad := v.text, strings.IndexFunc(v.text, forbidden); {
	case name == "" || name == "." || name == ".." || v.kind == unstable.Bool:
		return "", v.wrong("is not an interface name", remedy)
	case bad >= 0:
		c, _ := utf8.DecodeRuneInString(name[bad:])
		return "", v.wrong(fmt.Sprintf("has %q, which an interface name cannot", c), remedy)
	case len(name) > longest:
		return "", v.wrong(fmt.Sprintf("is longer than the %d bytes of an interface name", longest), remedy)
	case strings.Contains(name, "*"):
		return "", v.wrong("is a pattern", "name each interface")
	}
	return v.text, nil
}

// interfaceNames are the interfaces that a file names, in whichever table. They
// leave out the empty name, which stands for one that was already reported.
type interfaceNames struct {
	*report
	lines    firstUse[string]
	declared []string // by an [[interface]]
}

func newInterfaceNames(r *report) *interfaceNames {
	return &interfaceNames{report: r, lines: firstUse[string]{}}
}

// declare notes the name of an [[interface]].
func (r *interfaceNames) declare(name string, line int) {
	if first, repeated := r.lines[name]; repeated {
		r.fail(line, fmt.Sprintf("interface %s is already on line %d", quote(name), first), "merge the two")
	} else if r.admit(name, line) {
		r.declared = append(r.declared, name)
	}
}

// use notes the names in a static route. All declarations come before it.
func (r *interfaceNames) use(line int, names ...string) {
	for _, name := range names {
		if !r.admit(name, line) {
			continue
		}
		remedy := "add one if PIM, IGMP and MLD should run there"
		if i := slices.IndexFunc(r.declared, func(d string) bool { return strings.EqualFold(d, name) }); i >= 0 {
			remedy = "did you mean " + quote(r.declared[i]) + "?"
		}
		r.warn(line, quote(name)+" has no [[interface]], so it only forwards static routes", remedy)
	}
}

// admit reports whether a name is new and within the limit.
func (r *interfaceNames) admit(name string, line int) bool {
	if name == "" {
		return false
	}
	if _, repeated := r.lines.repeats(name, line); repeated {
		return false
	}
	if len(r.lines) == mfib.MaxIfaces+1 {
		r.fail(line, fmt.Sprintf("%s is one more than the limit of %d interfaces", quote(name), mfib.MaxIfaces),
			"name fewer, in [[interface]] and [[route]] together")
	}
	return len(r.lines) <= mfib.MaxIfaces
}

// check warns of a file that leaves the router nothing to do.
func (r *interfaceNames) check() {
	if len(r.lines) == 0 {
		r.warn(1, "the file names no interface, so nothing is forwarded", "add an [[interface]]")
	}
}
