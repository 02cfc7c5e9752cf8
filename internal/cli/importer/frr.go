package importer

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

const (
	notMulticast = "it is not about multicast, and stays with FRR"
	ssm6         = "ff3e::/96" // and the same in the other scopes
)

// frr is the state of the reading of one frr.conf, or of the files of its daemons in a row.
type frr struct {
	*conversion
	block      string // interface, pim or other; empty at the top
	name, vrf  string
	ipv6       bool
	speaksPIM  map[string]bool
	ssm, dense map[string]bool // the default range of each VRF and family, as "vrf groups"
	joinPeriod line
}

func readFRR(c *conversion) {
	f := &frr{conversion: c, speaksPIM: map[string]bool{}, ssm: map[string]bool{}, dense: map[string]bool{}}
	c.each(f.read)
	for _, t := range c.all("[[interface]]") {
		if c.now = (line{number: t.origin}); !f.speaksPIM[t.identity] && !t.has("proxy") {
			t.set("passive", "true")
		} else if c.now = f.joinPeriod; c.now.words != nil {
			t.set("join_prune_interval", c.now.words[len(c.now.words)-1])
		}
	}
	c.now = line{}
	for mode, ranges := range []map[string]bool{f.ssm, f.dense} {
		for _, key := range slices.Sorted(maps.Keys(ranges)) {
			if vrf, groups, _ := strings.Cut(key, " "); ranges[key] && !c.table("[[range]]", vrf, groups).has("mode") {
				t := c.ranged(vrf, groups, []string{"ssm", "dense"}[mode])
				for scope := 3; groups == ssm6 && scope < 0xe; scope++ {
					t.add("groups", fmt.Sprintf("ff3%x::/96", scope))
				}
			}
		}
	}
}

func (f *frr) read() string {
	w := words(f.now.words)
	switch first := w[0]; {
	case first == "interface" || first == "int":
		f.block, f.name = "interface", w.after(first)
	case first == "router" && strings.HasPrefix(w.after(first), "pim"):
		f.block, f.ipv6, f.vrf = "pim", w[1] == "pim6", w.after("vrf")
	case first == "vrf":
		f.block, f.vrf = "", w.after(first)
	case first == "exit" || first == "end" || first == "exit-vrf":
		f.block, f.vrf = "", ""
	case first == "router":
		f.block = "other"
		return notMulticast
	default:
		return f.readSetting(w)
	}
	f.brackets++
	return ""
}

func (f *frr) readSetting(w words) string {
	negated := w[0] == "no" && len(w) > 1
	bare := w
	if negated {
		bare = w[1:]
	}
	subject := ""
	if bare[0] == "ip" || bare[0] == "ipv6" {
		f.ipv6, subject = bare[0] == "ipv6", bare.after(bare[0])
	}
	rest := slices.Concat(w[:len(w)-len(bare)], bare[min(1, len(bare)):]) // without the family
	switch {
	case subject == "prefix-list":
		return f.prefixListUse(bare.after(subject))
	case f.block == "interface" && slices.Contains([]string{"pim", "igmp", "mld", "mroute", "multicast"}, subject):
		if reason := f.readInterface(rest); reason != unknown || f.now.indented {
			return reason
		}
	case f.block == "pim" && subject == "":
		if reason := w.apply(f.routerRules()); reason != unknown || f.now.indented {
			return reason
		}
		return notMulticast
	case !slices.Contains([]string{"pim", "msdp", "igmp", "mld", "mroute", "multicast"}, subject):
		return notMulticast
	}
	if subject == "pim" { // the older form, outside `router pim`
		rest = slices.Delete(rest, len(w)-len(bare), len(w)-len(bare)+1)
	}
	if len(rest) == 0 {
		return unknown
	}
	return rest.apply(f.routerRules())
}

func (f *frr) pick(v4, v6 string) string {
	if f.ipv6 {
		return v6
	}
	return v4
}

func (f *frr) allGroups() string { return f.pick("224.0.0.0/4", "ff00::/8") }

func (f *frr) ssmKey() string { return f.vrf + " " + f.pick("232.0.0.0/8", ssm6) }

func (f *frr) readInterface(w words) string {
	if f.name == "lo" || f.name == "pimreg" {
		return "" // an RP's address needs no interface
	}
	in := func() *table { return f.iface(f.name) }
	enable := func(found []string) string {
		if !slices.Contains([]string{"", "sm", "ssm", "dm", "sm-dm"}, found[0]) {
			return unknown
		}
		in()
		f.speaksPIM[f.name] = true
		if _, chosen := f.ssm[f.ssmKey()]; !chosen {
			f.ssm[f.ssmKey()] = true
		}
		if _, chosen := f.dense[f.vrf+" "+f.allGroups()]; !chosen && strings.Contains(found[0], "dm") {
			f.dense[f.vrf+" "+f.allGroups()] = true
		}
		return ""
	}
	rules := []rule{
		sets("pim passive", in, "passive", "true"), sets("pim drpriority _", in, "dr_priority", "%s"),
		sets("pim override-interval _", in, "override_interval", "%sms"),
		sets("pim bfd", in, "bfd", "300ms"), sets("no pim bsm", in, "bsr_border", "true"), sets("igmp proxy", in, "proxy", "true"),
		{"pim hello _ [_]", func(found []string) string {
			period, _ := strconv.Atoi(found[0])
			if in().set("hello_interval", found[0]); found[1] != "" && found[1] != fmt.Sprint(period*7/2) {
				return "the interval is carried over; the holdtime is always 3.5 intervals"
			}
			return ""
		}},
		{"pim bfd profile _", func([]string) string {
			in().set("bfd", "300ms")
			return "BFD is on, at 300 ms; put the profile's interval in `bfd`"
		}},
		{"pim allowed-neighbors prefix-list _", func(found []string) string {
			return f.eachPrefix(found[0], "permit", func(p string) { in().add("neighbors", p) })
		}},
		{"multicast boundary oil _", func(found []string) string {
			return f.eachPrefix(found[0], "deny", func(p string) { in().add("boundary", p) })
		}},
		{"mroute _ _ [_]", func(found []string) string { f.route(f.name, found[2], found[1]).add("to", found[0]); return "" }},
		says("pim bsm", ""), says("pim unicast-bsm", ""), {"pim [_]", enable},
	}
	return w.apply(append(rules, membershipRules(f.pick("igmp", "mld"), in)...))
}

func membershipRules(protocol string, in func() *table) []rule {
	join := func(found []string) string {
		in().add("static_joins", strings.TrimSuffix(found[0]+" from "+found[1], " from "))
		return ""
	}
	rules := []rule{
		{"", func([]string) string { in(); return "" }},
		sets("version _", in, protocol+"_version", "%s"), sets("query-interval _", in, "query_interval", "%s"),
		sets("query-max-response-time _", in, "query_response_interval", "%s00ms"), sets("last-member-query-interval _", in, "last_member_interval", "%s00ms"),
		sets("robustness _", in, "robustness", "%s"), sets("immediate-leave", in, "fast_leave", "true"),
		says("last-member-query-count _", "that count is always `robustness`"),
		{"join _ [_]", join}, {"join-group _ [_]", join}, {"static-group _ [_]", join},
	}
	for i := range rules {
		rules[i].pattern = protocol + " " + rules[i].pattern
	}
	return rules
}

func (f *frr) routerRules() []rule {
	named := func(header string) func() *table { return func() *table { return f.table(header) } }
	peer := func(address string) *table {
		return f.table("[[msdp_peer]]", f.vrf, address).set("address", address).set("vrf", f.vrf)
	}
	rp := func(address string) func(string) {
		return func(groups string) { f.ranged(f.vrf, groups, "sparse").set("rp", address) }
	}
	rules := []rule{
		{"rp _ prefix-list _", func(found []string) string { return f.eachPrefix(found[1], "permit", rp(found[0])) }},
		{"rp _ [_]", func(found []string) string { rp(found[0])(masked(cmp.Or(found[1], f.allGroups()))); return "" }},
		{"ssm prefix-list _", func(found []string) string {
			f.ssm[f.ssmKey()] = false
			return f.eachPrefix(found[0], "permit", func(p string) { f.ranged(f.vrf, p, "ssm") })
		}},
		{"dm prefix-list _", func(found []string) string {
			f.dense[f.vrf+" "+f.allGroups()] = false
			return f.eachPrefix(found[0], "permit", func(p string) { f.ranged(f.vrf, p, "dense") })
		}},
		{"join-prune-interval _", func([]string) string { f.joinPeriod = f.now; return "" }},
		sets("spt-switchover infinity-and-beyond", named("[sparse]"), "switchover", "never"),
		sets("keep-alive-timer _", named("[sparse]"), "keepalive", "%s"), sets("register-suppress-time _", named("[sparse]"), "register_suppression", "%s"),
		sets("autorp discovery", named("[auto_rp]"), "listen", "true"), sets("msdp originator-id _", named("[msdp]"), "originator", "%s"),
		says("no autorp discovery", ""), says("embedded-rp", ""), says("ecmp [_]", "Ramify takes one of several equal paths"),
		says("register-accept-list _", "that filters sources; `register_accept` filters their routers, and `source_boundary` sources"),
		{"msdp timers _ _ [_]", func(found []string) string {
			f.table("[msdp]").set("keepalive", found[0]).set("holdtime", found[1]).set("connect_retry", found[2])
			return ""
		}},
		{"msdp peer _ source _", func(found []string) string { peer(found[0]).set("local", found[1]); return "" }},
		{"msdp peer _ password _", func(found []string) string { peer(found[0]).set("password", found[1]); return "" }},
		{"msdp peer _ sa-limit _", func(found []string) string { peer(found[0]).set("sa_limit", found[1]); return "" }},
		says("msdp mesh-group _ source _", ""),
		{"msdp mesh-group _ member _", func(found []string) string {
			peer(found[1]).set("local", f.lookUp("mesh-group "+found[0]+" source")).set("mesh_group", found[0])
			return ""
		}},
		says("bsr candidate-rp group _", ""), // the candidate's own line takes it
	}
	if w := words(f.now.words); w[0] == "bsr" && w.after("candidate-rp") != "group" {
		rules = append(rules, rule{strings.Repeat("_ ", len(w)), func([]string) string { return f.candidate(w) }})
	}
	return rules
}

func (f *frr) candidate(w words) string {
	address := w.after("address")
	if address == "" {
		return "Ramify needs the candidate's address; add a [[candidate_bsr]] or [[candidate_rp]]"
	}
	if slices.Contains(w, "candidate-bsr") {
		f.table("[[candidate_bsr]]", f.vrf, address).set("address", address).set("priority", w.after("priority")).set("vrf", f.vrf)
		return ""
	}
	t := f.table("[[candidate_rp]]", f.vrf, address).set("address", address).set("mode", "sparse").set("priority", w.after("priority")).set("vrf", f.vrf)
	for _, l := range f.lines {
		if found, ok := words(l.words).match("bsr candidate-rp group _"); ok && strings.Contains(found[0], ":") == f.ipv6 {
			t.add("groups", masked(found[0]))
		}
	}
	if !t.has("groups") {
		t.add("groups", f.allGroups())
	}
	if interval := w.after("interval"); interval != "" {
		f.table("[bsr]").set("advertise_interval", interval)
	}
	return ""
}

// lookUp returns the last word of the line that has some words just before it.
func (f *frr) lookUp(before string) string {
	for _, l := range f.lines {
		if last := len(l.words) - 1; strings.HasSuffix(" "+strings.Join(l.words[:last], " "), " "+before) {
			return l.words[last]
		}
	}
	return ""
}

func (f *frr) prefixListUse(name string) string {
	for _, l := range f.lines {
		if l.words[len(l.words)-1] == name && slices.ContainsFunc(l.words, func(w string) bool {
			return slices.Contains([]string{"rp", "ssm", "dm", "oil", "allowed-neighbors"}, w)
		}) {
			return ""
		}
	}
	return "no setting that is carried over uses this list"
}

// eachPrefix passes on those entries of a list that have an action. Ramify's lists
// have no exceptions, so the other action may only come last.
func (f *frr) eachPrefix(list, action string, use func(prefix string)) (reason string) {
	var prefixes []string
	other := false
	for _, l := range f.lines {
		w := words(l.words)
		if w[0] != f.pick("ip", "ipv6") || len(w) < 3 || w[1] != "prefix-list" || w[2] != list {
			continue
		}
		switch prefix := w.after(action); {
		case prefix == "":
			other = other || w.after("permit", "deny") != ""
		case other:
			return "its prefix list has exceptions, which Ramify's lists cannot have"
		default:
			prefixes = append(prefixes, masked(strings.Replace(prefix, "any", f.allGroups(), 1)))
		}
	}
	if len(prefixes) == 0 {
		return "its prefix list has no entry to " + action
	}
	for _, p := range prefixes {
		use(p)
	}
	if action == "deny" && !other {
		return "the denied groups are carried over; FRR also stops all that the list does not name"
	}
	return ""
}

// masked clears the host bits that the other programs ignore.
func masked(prefix string) string {
	if p, err := netip.ParsePrefix(prefix); err == nil {
		return p.Masked().String()
	}
	return prefix
}
