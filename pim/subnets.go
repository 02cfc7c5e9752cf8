package pim

import (
	"net/netip"
	"slices"

	"ramify/internal/packet/gmp"
	"ramify/pim/internal/rpset"
	"ramify/pim/wire"
)

// This file is a wire whose routers are not all in the same subnets. See also neighbor.Discovery.Apart.

// defendSource answers an Assert for a source of the link, from a router that cannot know
// that it is one. That router brings the flow back to the link, where this one would take it
// for new. It reports whether it has answered.
func (l *link) defendSource(from netip.Addr, a *wire.Assert) bool {
	n := l.Neighbor(from)
	if !l.OnLink(a.Source) || n == nil || !l.Apart(n) || a.Metric.Infinite() || a.Metric == (wire.Metric{}) && !a.RPT {
		return false
	}
	if m, _ := l.family.RPs.Lookup(a.Group.Prefix.Addr()); m.Mode != rpset.Sparse && m.Mode != rpset.SSM && m.Mode != rpset.Dense {
		return false
	}
	l.Send(&wire.Assert{Group: a.Group, Source: a.Source})
	return true
}

// servesOtherSubnet trims a report from outside the link's subnets to what this router may
// have to act on, and reports whether anything is left. A neighbour that has a further subnet
// may leave its hosts to this router as DR. One that shares no subnet is DR for its own, but
// the wire still has one DF, and one winner of a dense Assert.
func (l *link) servesOtherSubnet(from netip.Addr, report *gmp.Report) bool {
	outside := func(a netip.Addr) bool { return a.Is4() && !l.OnLink(a) }
	var shared, apart bool
	for _, n := range l.Neighbors() {
		if outside(n.Addr) || slices.ContainsFunc(n.Secondary, outside) {
			shared, apart = shared || n.Addr == from || !l.Apart(n), true
		}
	}
	report.Records = slices.DeleteFunc(report.Records, func(r gmp.Record) bool {
		m, _ := l.family.RPs.Lookup(r.Group)
		return !shared && !m.Mode.Bidirectional() && m.Mode != rpset.Dense
	})
	return apart && unicast(from) && len(report.Records) > 0
}
