package sparse

import (
	"net/netip"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/border"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/rpf"
	"ramify/pim/internal/tib"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// This file is what border routers add to the mode. Its section numbers refer to
// RFC 4601. Without Options.BorderRouters no group inherits anything and no
// source has another half, which leaves RFC 7761.

// bordering is the mode's share of that.
type bordering struct {
	trees       *border.Trees
	region      border.Region // nil unless one has been configured
	regionLinks mfib.Set
}

// Adjoin gives the mode the region that runs its groups on dense links.
func (m *Mode) Adjoin(r border.Region) { m.region = r }

// Trees returns the mode's (*,*,RP) state.
func (m *Mode) Trees() *border.Trees { return m.trees }

func (m *Mode) isBorder() bool { return !m.regionLinks.Empty() }

// followRegion acts on a link that has come or gone. The region's first makes this
// a border router, and its last ends that.
func (m *Mode) followRegion(l *tib.Link) {
	before := m.isBorder()
	if m.regionLinks = tib.Keep(m.regionLinks, l, l.DenseRegion && m.Up(l)); m.isBorder() != before {
		m.Claim()
	}
}

// (*,*,RP).

// TreeChanged implements border.Owner.
func (m *Mode) TreeChanged(rp netip.Addr) {
	m.ranges.Install()
	dirty.Each(m.Dirty(), dirty.Cause("tree of "+rp.String()), &m.groups, func(g *group) {
		if g.rp.Addr == rp {
			g.update()
		}
	})
}

// TreeGained implements border.Owner. Those who still want their Prunes repeat them.
func (m *Mode) TreeGained(rp netip.Addr, l *tib.Link) {
	cause := dirty.Cause("tree of " + rp.String() + " on " + l.Name)
	dirty.Each(m.Dirty(), cause, &m.groups, func(g *group) {
		if g.rp.Addr != rp {
			return
		}
		g.asserts.Join(l)
		dirty.Each(m.Dirty(), cause, &g.prunedBelow, func(s *source) {
			s.prunes.Clear(l.Iface)
			s.update()
		})
		g.update()
	})
}

// inheritance returns the group's share of the (*,*,RP) state.
func (g *group) inheritance() border.Branch {
	if !g.crosses {
		return border.Branch{}
	}
	b := g.m.trees.Of(g.rp.Addr)
	for i := range b.Joins.All() {
		if l := g.m.Link(i); l == nil || l.Bounds(g.addr) {
			b.Joins = b.Joins.Without(i)
		}
	}
	return b
}

// concernedGroup returns the group that another router's message is about, or nil.
// On an RP's tree that may be any group, so it is made, and must be collected.
func (m *Mode) concernedGroup(addr netip.Addr) *group {
	if g := m.group(addr); g != nil || !m.trees.Active() {
		return g
	}
	return m.ensureGroup(addr)
}

// mayContest reports whether the group can keep (*,G) Assert state, which also
// settles the contests of (*,*,RP) (4.5.10). It then needs an update.
func (g *group) mayContest(l *tib.Link) bool {
	return g.admitted || g.view.inherited.Joined && g.admit(l.Log)
}

// amendsTree reports whether (*,G) is joined only to change what (*,*,RP) brings:
// to follow an Assert winner (4.5.6), or to prune a source (4.5.10).
func (g *group) amendsTree() bool {
	state, _ := g.asserts.On(g.view.toRP.Link)
	return g.view.inherited.Joined && (state == assert.Loser || g.prunedAbove.Len() > 0)
}

// The region.

// outside reports whether the group runs in dense mode on a link, which may be nil.
func (g *group) outside(l *tib.Link) bool { return g.crosses && l != nil && l.DenseRegion }

var nowhere = rpf.Path{Path: tib.Path{Metric: wire.InfiniteMetric()}}

// inside returns a path as far as Joins can follow it.
func (g *group) inside(p *rpf.Path) *rpf.Path {
	if g.outside(p.Link) {
		return &nowhere
	}
	return p
}

// bordered reports whether the group's sources have a half in the region.
func (g *group) bordered() bool { return g.crosses && g.m.isBorder() }

// Hear implements border.Domain.
func (m *Mode) Hear(witness *tib.LinkLog, source, group netip.Addr) {
	if g := m.ensureGroup(group); g != nil {
		g.ensureFlow(witness, source)
		g.collect()
	}
}

// crossing is a source's share.
type crossing struct {
	other border.Flow // its half in the region, or nil

	registrar netip.Addr // at the RP, whose Registers count: PMBR(S,G), or the DR
	until     clock.Time // when that choice lapses
}

// external reports whether the source is in the region.
func (s *source) external() bool { return s.group.outside(s.path.Link) }

// direct is DirectlyConnected(S), which holds for all of the region (A.1).
func (s *source) direct() bool { return s.path.Direct() || s.external() }

// attach gives the source a half in the region exactly if it should have one.
func (s *source) attach() {
	switch g := s.group; {
	case !g.bordered():
		s.detach()
	case s.other == nil:
		s.other = g.m.region.Attach(s.addr, g.addr, s)
	}
}

func (s *source) detach() {
	if s.other != nil {
		s.other.Detach()
		s.other = nil
	}
}

// regionOlist returns the region's interfaces that want the flow. They count as
// links with members (A.2).
func (s *source) regionOlist() mfib.Set {
	if s.other == nil {
		return mfib.Set{}
	}
	return s.other.Out()
}

// settleRegion tells the region whether to bring the flow. It must do so until a
// packet has come: only the RP knows whether the domain has receivers.
func (s *source) settleRegion() border.Request {
	if s.other == nil {
		return border.Request{}
	}
	return s.other.Settle(!s.kat.Running() || s.registering() || !s.inheritedOlist().Empty())
}

// regionWatch returns where the region is to hear of packets, for a route that accepts on iif.
func (s *source) regionWatch(request border.Request, iif *tib.Link) mfib.Set {
	if request.Sample && s.group.outside(iif) == s.external() {
		return request.Watch.Union(only(iif))
	}
	return request.Watch
}

// tellRegion passes on a packet that was signalled.
func (s *source) tellRegion(d *tib.Data) {
	if s.other != nil {
		s.other.Data(d, d.Link == s.iif)
		s.update()
	}
}

// Update implements border.Source.
func (s *source) Update() { s.update() }

// Alive implements border.Source. It keeps the Null-Registers going, by which the
// RP knows of a source that has been pruned.
func (s *source) Alive(within time.Duration) {
	if s.external() {
		s.restartKeepalive(max(within, s.group.m.options.Keepalive))
	}
}

// registersFrom returns the link whose address is on the source's Registers. A
// border router has one for all its region, so that the RP knows it again.
func (s *source) registersFrom() *tib.Link {
	if l := s.group.view.toRP.Link; l != nil && s.external() {
		return l
	}
	return s.path.Link
}

// heeds is the RP's choice of one border router (4.4.2). It lapses when a
// Null-Register is overdue, since the source's native packets may keep the Keepalive
// Timer running long after that router has gone.
//
// The source's DR displaces any border router, which can only have been sent its
// packets by another. An RP that borders on the source chooses itself: two such
// members of an anycast RP would keep each other's Keepalive Timers running.
func (s *source) heeds(from netip.Addr, r *wire.Register) bool {
	m := s.group.m
	switch {
	case !m.options.BorderRouters:
		return true
	case r.Border && (s.external() || m.Clock.Now() < s.until && from != s.registrar):
		s.update() // it may be new
		return false
	}
	s.registrar, s.until = from, m.Clock.Now().Add(2*m.options.RegisterSuppression)
	return true
}

func (s *source) describeCrossing(d *status.Route) {
	if s.group.m.Clock.Now() < s.until {
		d.Registrar = s.registrar
	}
	if s.external() {
		d.Flags = append(d.Flags, status.FlagExternal)
	}
	if s.other != nil {
		s.other.Describe(d)
	}
}
