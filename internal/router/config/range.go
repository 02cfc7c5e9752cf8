package config

import (
	"fmt"
	"net/netip"

	"ramify/mfib"
	"ramify/pim"
)

// maxRPs leaves each RP a tree in the forwarding table.
const maxRPs = mfib.MaxTrees - 1

func readRanges(tables []*table) []pim.Range {
	var all []pim.Range
	prefixes, rps := firstUse[netip.Prefix]{}, firstUse[netip.Addr]{}
	for _, t := range tables {
		r := pim.Range{
			Groups:   need(t, "groups", groups),
			Mode:     need(t, "mode", keyword(pim.Bidir, pim.SSBidir, pim.Sparse, pim.SSM, pim.Dense, pim.BidirUMP)),
			Override: get(t, "override", boolean),
		}
		switch r.Mode {
		case pim.Bidir, pim.SSBidir, pim.Sparse, pim.BidirUMP:
			r.RP = need(t, "rp", unicast)
		case pim.SSM, pim.Dense:
			if get(t, "rp", unicast).IsValid() {
				t.fail(t.lineOf("rp"), fmt.Sprintf("a range in mode %q has no RP", r.Mode), "remove rp, or choose another mode")
			}
		default: // whether the mode takes an RP is unknown
			r.RP = get(t, "rp", unicast)
		}
		checkFamily(t, "rp", r.RP, r.Groups)
		if r.Mode == pim.BidirUMP && r.Groups.Addr().Is6() {
			t.fail(t.lineOf("mode"), fmt.Sprintf("mode %q relies on an IPv4 option, and %s is IPv6", r.Mode, r.Groups), `use mode "bidir"`)
		}

		if first, repeated := prefixes.repeats(r.Groups, t.lineOf("groups")); repeated && r.Groups.IsValid() {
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
