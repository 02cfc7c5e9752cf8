package config

import (
	"fmt"
	"net/netip"
	"slices"

	"ramify/mfib"
	"ramify/pim"
)

// maxRPs leaves each RP a tree in the forwarding table.
const maxRPs = mfib.MaxTrees - 1

func readRanges(tables []*table, c *pim.Config) []pim.Range {
	var all []pim.Range
	prefixes, rps := firstUse[inVRF[netip.Prefix]]{}, firstUse[netip.Addr]{}
	for _, t := range tables {
		r := pim.Range{
			Groups:   need(t, "groups", groups),
			Mode:     need(t, "mode", keyword(pim.Bidir, pim.SSBidir, pim.Sparse, pim.SSM, pim.Dense, pim.BidirUMP, pim.Proxy)),
			Override: get(t, "override", boolean),
		}
		switch r.Mode {
		case pim.Bidir, pim.SSBidir, pim.Sparse, pim.BidirUMP:
			r.RP = need(t, "rp", unicast)
		case pim.SSM, pim.Dense, pim.Proxy:
			if get(t, "rp", unicast).IsValid() {
				t.fail(t.lineOf("rp"), fmt.Sprintf("a range in mode %q has no RP", r.Mode), "remove rp, or choose another mode")
			}
		default: // whether the mode takes an RP is unknown
			r.RP = get(t, "rp", unicast)
		}
		if r.Mode == pim.Proxy && !slices.ContainsFunc(c.Interfaces, func(i pim.Interface) bool { return i.Proxy }) {
			t.fail(t.lineOf("mode"), `mode "proxy" needs an upstream interface`, "set proxy = true in its [[interface]]")
		}
		doubtGroups(t, "groups")
		checkFamily(t, "rp", r.RP, r.Groups)
		if r.Mode == pim.BidirUMP && r.Groups.Addr().Is6() {
			t.fail(t.lineOf("mode"), fmt.Sprintf("mode %q relies on an IPv4 option, and %s is IPv6", r.Mode, r.Groups), `use mode "bidir"`)
		}

		if first, repeated := prefixes.repeats(readVRF(t, r.Groups), t.lineOf("groups")); repeated && r.Groups.IsValid() {
			t.fail(t.lineOf("groups"), fmt.Sprintf("the range %s is already on line %d", r.Groups, first), "keep one")
		}
		if r.RP.IsValid() {
			if _, repeated := rps.repeats(r.RP, t.line); !repeated && len(rps) == maxRPs+1 {
				t.fail(t.lineOf("rp"), fmt.Sprintf("%s is one more than the limit of %d RPs", r.RP, maxRPs), "let ranges share an RP")
			}
		}
		all = append(all, r)
	}
	return all
}

// checkTrees sees that proxies and static routes leave each RP its tree.
func checkTrees(file *table, c *pim.Config) {
	if rps := (&pim.Config{Ranges: c.Ranges}).Trees(); rps <= maxRPs && c.Trees() > maxRPs {
		file.fail(1, fmt.Sprintf("the RPs, a proxy and the different sets of static routes that share a group are more than %d together", maxRPs),
			"let ranges share an RP, and such groups their inputs and outputs")
	}
}
