package membership

import "ramify/internal/packet/gmp"

// noteHost records that a member of the group speaks version v (7.3.2).
func (g *group) noteHost(v gmp.Version) {
	until := g.m.clock.Now().Add(g.m.groupMembershipInterval())
	switch v {
	case gmp.V1:
		g.v1HostPresent = until
	case gmp.V2:
		g.v2HostPresent = until
	case gmp.V3: // the mode that holds when neither timer runs
	}
}

// compatibility returns the Group Compatibility Mode (7.3.2). It is never newer
// than the link's version, since hosts fall back to that of the queries.
func (g *group) compatibility() gmp.Version {
	switch {
	case g.running(g.v1HostPresent):
		return gmp.V1
	case g.running(g.v2HostPresent):
		return min(gmp.V2, g.m.cfg.Version)
	default:
		return g.m.cfg.Version
	}
}

// translate returns what counts of a record in a compatibility mode (7.3.2).
// Older hosts want every source, and IGMPv1 hosts answer too slowly for a leave
// to be checked. Package gmp has already turned their messages into records.
func translate(mode gmp.Version, t gmp.RecordType, sources sourceSet) (_ sourceSet, heeded bool) {
	switch {
	case mode < gmp.V3 && t == gmp.Block:
		return nil, false
	case mode < gmp.V3 && t == gmp.ToExclude:
		return nil, true
	case mode == gmp.V1 && t == gmp.ToInclude:
		return nil, false
	default:
		return sources, true
	}
}
