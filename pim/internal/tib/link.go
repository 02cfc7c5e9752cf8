package tib

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/membership"
	"ramify/pim/internal/neighbor"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// A Link is an interface that is up and has an address in one family. A change
// of that address makes a new Link.
type Link struct {
	*neighbor.Discovery
	Iface     mfib.Iface
	Name      string
	Prefixes  []netip.Prefix // the interface's addresses, with their lengths
	JoinPrune *joinprune.Link
	Members   *membership.Machine
	Log       *LinkLog

	OfferPeriod    time.Duration // of its DF elections
	SourceBoundary inet.Prefixes // the sources that do not cross the link
	TTLThreshold   uint8         // a packet must have arrived with more to leave here
	DenseRegion    bool          // sparse groups run in dense mode here; a change makes a new Link
}

// Peer returns a router on the link as a target for Joins. A nil link or a zero
// address gives none.
func (l *Link) Peer(addr netip.Addr) joinprune.Peer {
	if l == nil || !addr.IsValid() {
		return joinprune.Peer{}
	}
	return joinprune.Peer{Link: l.JoinPrune, Addr: addr}
}

// OnLink reports whether an address is in one of the link's subnets.
func (l *Link) OnLink(addr netip.Addr) bool {
	return slices.ContainsFunc(l.Prefixes, func(p netip.Prefix) bool {
		return p.Contains(addr) && (!p.IsSingleIP() || p.Addr() != addr)
	})
}

// Bounds reports whether a group is in the link's boundary.
func (l *Link) Bounds(group netip.Addr) bool { return l.JoinPrune.Boundary.Has(group) }

// Global returns an address of this router on the link that routers beyond it
// can answer, if there is one.
func (l *Link) Global() netip.Addr {
	for _, p := range l.Prefixes {
		if p.Addr().IsGlobalUnicast() {
			return p.Addr()
		}
	}
	return netip.Addr{}
}

// GlobalNear is Global, but prefers the address whose subnet holds another. A router that
// has a route to that one can answer it.
func (l *Link) GlobalNear(other netip.Addr) netip.Addr {
	for _, p := range l.Prefixes {
		if p.Addr().IsGlobalUnicast() && p.Contains(other) {
			return p.Addr()
		}
	}
	return l.Global()
}

// SourceFor returns the address to speak from to one router of the link.
func (l *Link) SourceFor(router netip.Addr) netip.Addr {
	if router.Is4() && l.OnLink(router) {
		return cmp.Or(l.GlobalNear(router), l.Self())
	}
	return l.Self()
}

// NextHop returns the neighbour that a route through the link leads to, or nil. The link's
// only neighbour stands in for a gateway of the other family, which may be in no Hello, and
// for the missing one of a route to an address outside the link's subnets.
func (l *Link) NextHop(gateway, to netip.Addr) *neighbor.Neighbor {
	if n := l.NBR(cmp.Or(gateway, to)); n != nil {
		return n
	}
	if all := l.Neighbors(); len(all) == 1 && (gateway.IsValid() && gateway.Is4() != to.Is4() || !gateway.IsValid() && !l.OnLink(to)) {
		return all[0]
	}
	return nil
}

// Addressed reports whether a Join/Prune is meant for this router. All zeros
// will do where there is one neighbour (RFC 5015 3.4.1).
func (l *Link) Addressed(m *wire.JoinPrune) bool {
	return slices.ContainsFunc(l.Prefixes, func(p netip.Prefix) bool { return p.Addr() == m.Upstream }) ||
		m.Upstream.IsUnspecified() && len(l.Neighbors()) == 1
}

// A Path is the MRIB's way to an address, as multicast can follow it.
type Path struct {
	Link      *Link      // the RPF interface; nil if the address is here, or on no PIM link
	Gateway   netip.Addr // the next hop, of either family
	Connected bool       // the address is in a subnet of Link
	Local     bool       // the address is this router's
	Dormant   bool       // it is, on a link that is down, so that no other router can reach it
	Metric    wire.Metric
	PrefixLen uint8  // the route's
	Interface string // the route's, PIM or not
	Problem   string // why Metric is infinite
}

// Status describes the path.
func (p Path) Status() status.Path {
	return status.Path{Interface: p.Interface, Gateway: p.Gateway, Metric: MetricStatus(p.Metric), Problem: p.Problem}
}

// MetricStatus describes a metric; an infinite one is absent.
func MetricStatus(m wire.Metric) *status.Metric {
	if m.Infinite() {
		return nil
	}
	return &status.Metric{Preference: m.Preference, Cost: m.Cost}
}
