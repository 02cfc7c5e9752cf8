package config

import (
	"fmt"
	"net/netip"
	"time"

	"ramify/pim"
)

// These warn of values that are valid, and that hardly anybody can have meant.

// doubtTime warns of a time that looks like one in the wrong unit.
func doubtTime(t *table, key string, d, most time.Duration) {
	if d > most {
		t.warn(t.lineOf(key), fmt.Sprintf("%s: %s is very long", key, spell(d)), `a bare number is seconds and "m" is minutes; write milliseconds as "250ms"`)
	}
}

// doubtGroups warns of a lone address that looks like a prefix without its length.
func doubtGroups(t *table, key string) {
	for _, e := range t.entries {
		for _, v := range e.list() {
			a, err := netip.ParseAddr(v.text)
			if e.key != key || err != nil || !a.IsMulticast() {
				continue
			}
			bits := a.BitLen()
			for bits > 8 && netip.PrefixFrom(a, bits-8).Masked().Addr() == a {
				bits -= 8
			}
			if a.BitLen()-bits >= 16 {
				t.warn(v.line, fmt.Sprintf("%s: %s is one group", key, v), fmt.Sprintf(`write "%v/%d" for a range, or "%[1]v/%[3]d" for that group alone`, a, bits, a.BitLen()))
			}
		}
	}
}

func doubtInterface(t *table, i *pim.Interface) {
	doubtTime(t, "hello_interval", i.HelloInterval, 30*time.Minute)
	doubtTime(t, "join_prune_interval", i.JoinPruneInterval, 30*time.Minute)
	doubtTime(t, "last_member_interval", i.LastMemberInterval, time.Minute)
	doubtTime(t, "bfd", i.BFD, 20*time.Second)
	doubtGroups(t, "boundary")
}

// doubtJoins warns of static joins that the group's mode will ignore.
func doubtJoins(file *table, c *pim.Config) {
	for n, t := range file.childrenUnder("[[interface]]") {
		for _, j := range c.Interfaces[n].StaticJoins {
			if !j.Source.IsValid() && sourceSpecific(j.Group, c.Ranges) {
				t.warn(t.lineOf("static_joins"), fmt.Sprintf("static_joins: %v is source-specific, so a join without a source brings nothing", j.Group),
					fmt.Sprintf(`write "%v from SOURCE"`, j.Group))
			}
		}
	}
}

func sourceSpecific(group netip.Addr, ranges []pim.Range) bool {
	var best pim.Range
	for _, r := range ranges {
		if r.Groups.Contains(group) && r.Groups.Bits() > best.Groups.Bits() {
			best = r
		}
	}
	b := group.AsSlice()
	reserved := b[0] == 232 || group.Is6() && b[1]>>4 == 3 && b[2]|b[3] == 0 // RFC 4607
	return best.Mode == pim.SSM || best.Mode == "" && reserved
}
