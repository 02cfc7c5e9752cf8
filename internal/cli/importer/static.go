package importer

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
)

func readSMCRoute(c *conversion) {
	var joins []line
	c.each(func() string {
		w := words(c.now.words)
		switch to := slices.Index(w, "to"); {
		case w[0] == "phyint" && w.after("ttl-threshold") != "":
			c.iface(w[1]).set("passive", "true").set("ttl_threshold", w.after("ttl-threshold"))
		case w[0] == "phyint":
			return when(slices.Contains(w, "mrdisc"), "Ramify announces itself only on an [[interface]]")
		case w[0] == "mgroup" || w[0] == "ssmgroup":
			joins = append(joins, c.now)
		case w[0] != "mroute" || to < 0:
			return unknown
		case strings.Contains(strings.Join(w, ""), "+"):
			return "Ramify takes no patterns; name each interface"
		default:
			c.route(w.after("from"), w.after("source"), masked(w.after("group"))).add("to", w[to+1:]...)
		}
		return ""
	})
	for _, c.now = range joins {
		if !c.join(c.now.words) {
			c.omitted[c.now.number] = "no route that was carried over takes this group from that interface"
		}
	}
}

// join has the routes of an mgroup's streams report them.
func (c *conversion) join(w words) (joined bool) {
	from, source, group := w.after("from"), w.after("source"), masked(w.after("group"))
	for _, t := range c.all("[[route]]") {
		its := strings.Split(t.identity, " ") // as route has them
		switch {
		case its[0] != from || source != "" && its[1] != "" && its[1] != source:
		case covers(its[2], group) && !t.has("join"):
			c.route(from, cmp.Or(source, its[1]), group).add("to", t.key("to").values...).set("join", "true")
			joined = true
		case covers(group, its[2]):
			t.set("join", "true")
			joined = true
		}
	}
	return joined
}

func covers(outer, inner string) bool {
	parse := func(text string) netip.Prefix {
		if a, err := netip.ParseAddr(text); err == nil {
			return netip.PrefixFrom(a, a.BitLen())
		}
		p, _ := netip.ParsePrefix(text)
		return p
	}
	a, b := parse(outer), parse(inner)
	return a.Overlaps(b) && a.Bits() <= b.Bits()
}

func readIGMPProxy(c *conversion) {
	var current *table
	quick := false
	c.each(func() (reason string) {
		w := words(c.now.words)
		switch w[0] {
		case "quickleave":
			quick = true
			return ""
		case "phyint":
			if current = nil; len(w) < 2 || slices.Contains(w, "disabled") {
				return when(len(w) < 2, unknown)
			}
			if current = c.iface(w[1]); slices.Contains(w, "upstream") {
				current.set("proxy", "true")
			} else {
				current.set("passive", "true")
			}
		case "altnet", "whitelist", "blacklist":
		default:
			return unknown
		}
		for i, option := range w {
			switch value := w[i:].after(option); {
			case current == nil:
			case option == "threshold" && value != "1":
				current.set("ttl_threshold", value)
			case option == "blacklist":
				current.add("boundary", masked(value))
			case option == "ratelimit" && value != "0":
				reason = "Ramify limits no rate"
			case option == "whitelist":
				reason = "Ramify has no list of allowed groups; put the others in `boundary`"
			case option == "altnet" && value != "0.0.0.0/0":
				reason = "Ramify takes every source; `source_boundary` keeps some out"
			}
		}
		return reason
	})
	for _, t := range c.all("[[interface]]") {
		if quick && !t.has("proxy") {
			t.set("fast_leave", "true")
		}
	}
}
