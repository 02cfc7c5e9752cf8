package ump

import (
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// Stance implements assert.Entry.
//
// Unlike in RFC 7761 4.6.2, a router takes part whether or not it has anything to
// forward. Below the link it must know whom to name. Above it, it must not leave
// the link to a worse router, whose route may lead back through one that follows
// it: packets would climb round that ring.
func (g *group) Stance(l *tib.Link) assert.Stance {
	path := g.root.path
	s := assert.Stance{Metric: assert.Infinite(), TrackingDesired: true, Upstream: l == path.Link}
	if !s.Upstream && !path.Metric.Infinite() && !l.Bounds(g.addr) {
		s.CouldAssert, s.Metric = true, assert.Metric{RPT: true, Metric: g.asserts.Offer(), Addr: l.Self()}
	}
	return s
}

// Path implements assert.Entry.
func (g *group) Path() *tib.Path { return &g.root.path.Path }

// Usage implements assert.Entry.
func (g *group) Usage() mfib.Usage {
	packets := g.root.m.FIB.Usage(g.Key()).Packets + g.decapsulated
	for _, f := range g.flows.Values() {
		packets += f.Usage().Packets
	}
	return mfib.Usage{Packets: packets}
}

// refused takes note of a packet that a route watches for.
func (g *group) refused(d *tib.Data) {
	if g.out.Has(d.Link.Iface) {
		// With a source in it, a sparse router might answer for that source alone.
		g.asserts.Data(d.Link, netip.Addr{})
		g.update()
	} else if f := g.flows.Get(d.Source); f != nil && d.Link == g.root.path.Link {
		f.cameDown()
	}
}

// receiveAssert reports whether the group is the mode's.
func (m *Mode) receiveAssert(msg *tib.Message, a *wire.Assert) bool {
	addr := a.Group.Prefix.Addr()
	m.Router.Settle(addr)
	r, g := m.rootOf(addr), m.group(addr)
	if r == nil || !a.RPT || !a.Group.Prefix.IsSingleIP() || msg.Link.Bounds(addr) {
		return r != nil
	}
	if g == nil && !a.Metric.Infinite() {
		g = r.ensureGroup(msg.Log, addr, heard)
	}
	if g != nil {
		g.asserts.Receive(msg.Link, assert.MetricOf(msg.From, a), m.asserts.Time())
		g.update()
	}
	return true
}
