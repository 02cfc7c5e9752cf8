package pim

import (
	"math"
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// A reach is how far a message travels.
type reach uint8

const (
	toAllRouters  reach = iota // on a link
	toNeighbor                 // by unicast, on a link
	acrossRouters              // by unicast, from anywhere
)

func reachOf(m wire.Message, to netip.Addr) reach {
	switch m.(type) {
	case *wire.Register, *wire.RegisterStop, *wire.CandidateRP:
		return acrossRouters
	case *wire.GraftAck:
		return toNeighbor
	case *wire.Bootstrap, *wire.Graft, *wire.StateRefresh: // RFC 5059 3.5.2; FRR sends the others either way
		if !to.IsMulticast() {
			return toNeighbor
		}
	}
	return toAllRouters
}

// parsePIM also takes a unicast State Refresh that has the IPv6 checksum of one to all routers, as FRR's has.
func parsePIM(p *Packet) (wire.Message, error) {
	msg, err := wire.Parse(p.Payload, p.Source, p.Destination)
	if _, refresh := msg.(*wire.StateRefresh); refresh && err != nil {
		if _, other := wire.Parse(p.Payload, p.Source, wire.AllRouters(p.Destination)); other == nil {
			return msg, nil
		}
	}
	return msg, err
}

// checkUnicast applies the rules for a message to one router.
func checkUnicast(p *Packet) refusal {
	switch {
	case !unicast(p.Destination):
		return refusal{tib.BadDestination, "its type is sent by unicast"}
	case !unicast(p.Source):
		return refusal{tib.BadSource, "the source must be unicast"}
	}
	return accepted
}

// checkRouter applies the rules for a message to ALL-PIM-ROUTERS.
func (l *link) checkRouter(p *Packet) refusal {
	switch {
	case p.Destination != wire.AllRouters(p.Destination):
		return refusal{tib.BadDestination, "it is not for ALL-PIM-ROUTERS"}
	case p.MAC != inet.GroupMAC(p.Destination):
		return refusal{tib.BadMAC, "not every router on the link can have seen it"} // RFC 5015 5.1.1
	case p.TTL != 1 && p.TTL != math.MaxUint8: // RFC 7761 4.9; nor can 255 have crossed a router
		return refusal{tib.BadTTL, "PIM to ALL-PIM-ROUTERS is sent with a TTL of 1"}
	case !unicast(p.Source) || p.Source.Is6() && !p.Source.IsLinkLocalUnicast():
		return refusal{tib.BadSource, "the source must be unicast, and in IPv6 link-local"}
	case l.owns(p.Source):
		return refusal{tib.BadSource, "the source is this router's own address"}
	case !l.allows(p.Source):
		return refusal{tib.NotAllowed, "it is not among the interface's neighbors"}
	}
	return accepted
}

// allows reports whether a router may speak PIM on the link (RFC 5015 5.2).
func (l *link) allows(router netip.Addr) bool {
	allowed := l.port.settings.Neighbors
	return len(allowed) == 0 || inet.Covers(allowed, router)
}

// owns reports whether an address is one of this router's on the link.
func (l *link) owns(a netip.Addr) bool {
	return slices.ContainsFunc(l.Prefixes, func(p netip.Prefix) bool { return p.Addr() == a })
}

// mayHold reports whether an address can be on the link, as far as its subnets
// tell. A link whose addresses are all /32 has none to judge by.
func (l *link) mayHold(a netip.Addr) bool {
	return l.OnLink(a) || unicast(a) && !slices.ContainsFunc(l.Prefixes, func(p netip.Prefix) bool { return !p.IsSingleIP() })
}

// directlyConnected is the macro of RFC 5059 3.1.3. Beyond the link's subnets
// it takes the word of the unicast routes: one leads straight to the sender, or
// has it as the way to the BSR.
func (l *link) directlyConnected(sender, bsr netip.Addr) bool {
	if sender.IsLinkLocalUnicast() || l.mayHold(sender) {
		return true
	}
	leadsVia := func(to, gateway netip.Addr) bool {
		path := l.family.path(to)
		return path.Link == &l.Link && path.Gateway == gateway
	}
	return leadsVia(sender, netip.Addr{}) || leadsVia(bsr, sender)
}

// unicast excludes the IPv4-mapped addresses, which netip would judge as IPv4.
func unicast(a netip.Addr) bool {
	return (a.IsGlobalUnicast() || a.IsLinkLocalUnicast()) && !a.Is4In6()
}

// consistent reports whether a message's addresses are of the packet's family.
func (f *family) consistent(msg wire.Message) bool {
	group := func(g wire.Group) bool { return f.has(g.Prefix.Addr()) && g.Prefix.Addr().IsMulticast() }
	foreignGroup := func(g wire.Group) bool { return !f.has(g.Prefix.Addr()) }
	foreignRP := func(rp wire.RP) bool { return !f.has(rp.Addr) }
	switch m := msg.(type) {
	case *wire.Election:
		return f.has(m.RPA) && (m.Subtype < wire.Backoff || f.has(m.Target) && unicast(m.Target))
	case *wire.JoinPrune:
		return f.consistentSets(m)
	case *wire.Graft:
		return f.consistentSets((*wire.JoinPrune)(m))
	case *wire.GraftAck:
		return f.consistentSets((*wire.JoinPrune)(m))
	case *wire.Assert:
		return group(m.Group) && f.has(m.Source)
	case *wire.StateRefresh:
		return group(m.Group) && f.has(m.Source) && f.has(m.Originator)
	case *wire.RegisterStop:
		return group(m.Group) && f.has(m.Source)
	case *wire.Bootstrap:
		return f.has(m.BSR) && rpset.Usable(m.BSR) && !slices.ContainsFunc(m.Ranges, func(r wire.Range) bool {
			return foreignGroup(r.Group) || slices.ContainsFunc(r.RPs, foreignRP)
		})
	case *wire.CandidateRP:
		return !foreignRP(m.RP) && !slices.ContainsFunc(m.Groups, foreignGroup)
	}
	return true
}

func (f *family) consistentSets(m *wire.JoinPrune) bool {
	foreign := func(s wire.Source) bool { return !f.has(s.Addr) }
	return m.Upstream.IsValid() && !slices.ContainsFunc(m.Groups, func(set wire.GroupSet) bool {
		return !f.has(set.Group.Prefix.Addr()) || slices.ContainsFunc(set.Joins, foreign) || slices.ContainsFunc(set.Prunes, foreign)
	})
}
