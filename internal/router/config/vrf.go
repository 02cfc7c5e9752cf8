package config

import (
	"cmp"
	"net/netip"
	"slices"

	"ramify/pim"
)

// DefaultVRF is the name of the routing instance of the interfaces that are in no VRF.
const DefaultVRF = "default"

// An inVRF is a key that must be unique among the tables for one VRF, or for all.
type inVRF[K comparable] struct {
	vrf string
	key K
}

// readVRF reads the key of a table that may be for one VRF alone.
func readVRF[K comparable](t *table, key K) inVRF[K] {
	t.vrf = get(t, "vrf", interfaceName)
	return inVRF[K]{t.vrf, key}
}

// scopes has the key vrf of each table of the kinds that have one.
type scopes struct{ ranges, bsrs, rps, anycastRPs, peers []string }

func scopesOf(file *table) scopes {
	of := func(header string) (vrfs []string) {
		for _, t := range file.childrenUnder(header) {
			vrfs = append(vrfs, t.vrf)
		}
		return vrfs
	}
	return scopes{of("[[range]]"), of("[[candidate_bsr]]"), of("[[candidate_rp]]"), of("[[anycast_rp]]"), of("[[msdp_peer]]")}
}

// VRFs returns those that some table names, in order.
func (c *Config) VRFs() []string {
	s := c.scopes
	names := slices.Sorted(slices.Values(slices.Concat(s.ranges, s.bsrs, s.rps, s.anycastRPs, s.peers)))
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" || name == DefaultVRF })
}

// For returns the configuration of one VRF, whose name is empty for the default. It has the
// interfaces that it has, the static routes from those, and the tables for it or for all.
func (c *Config) For(vrf string, has func(iface string) bool) pim.Config {
	part, name := c.PIM, cmp.Or(vrf, DefaultVRF)
	part.Interfaces = slices.DeleteFunc(slices.Clone(part.Interfaces), func(i pim.Interface) bool { return !has(i.Name) })
	part.Routes = slices.DeleteFunc(slices.Clone(part.Routes), func(r pim.StaticRoute) bool { return !has(r.From) })
	part.Ranges = within(name, part.Ranges, c.scopes.ranges, func(r pim.Range) netip.Prefix { return r.Groups })
	bsr := &part.Discovery.BSR
	bsr.Candidates = within(name, bsr.Candidates, c.scopes.bsrs, electionOf)
	bsr.RPs = within(name, bsr.RPs, c.scopes.rps, func(rp pim.CandidateRP) netip.Addr { return rp.Address })
	part.Sparse.AnycastRPs = within(name, part.Sparse.AnycastRPs, c.scopes.anycastRPs, func(rp pim.AnycastRP) netip.Addr { return rp.Address })
	part.MSDP.Peers = nil
	for i, p := range c.PIM.MSDP.Peers { // a session is one VRF's alone
		if cmp.Or(c.scopes.peers[i], DefaultVRF) == name {
			part.MSDP.Peers = append(part.MSDP.Peers, p)
		}
	}
	return part
}

// within returns the items for a VRF, and those for all whose keys none of the former has.
func within[T any, K comparable](vrf string, items []T, vrfs []string, key func(T) K) (kept []T) {
	own := map[K]bool{}
	for i, item := range items {
		own[key(item)] = own[key(item)] || vrfs[i] == vrf
	}
	for i, item := range items {
		if vrfs[i] == vrf || vrfs[i] == "" && !own[key(item)] {
			kept = append(kept, item)
		}
	}
	return kept
}
