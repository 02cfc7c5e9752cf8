package sparse

import (
	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// couldAssert is CouldAssert(*,G). A router without a way to the RP has no metric to offer.
func (v *view) couldAssert() mfib.Set {
	if v.toRP.Metric.Infinite() {
		return mfib.Set{}
	}
	return v.sharedJoins().Union(v.include).Minus(only(v.toRP.Link))
}

// myAssertMetric is my_assert_metric(*,G,I).
func (g *group) myAssertMetric(v *view, l *tib.Link) assert.Metric {
	if !v.couldAssert().Has(l.Iface) {
		return assert.Infinite()
	}
	return assert.Metric{RPT: true, Metric: g.asserts.Offer(), Addr: l.Self()}
}

// Stance implements assert.Entry, with the macros of 4.6.2.
func (g *group) Stance(l *tib.Link) assert.Stance {
	v := g.macros() // the view is derived after the Asserts
	could, upstream := v.couldAssert().Has(l.Iface), l == v.toRP.Link
	return assert.Stance{
		Metric: g.myAssertMetric(&v, l), CouldAssert: could, Upstream: upstream,
		TrackingDesired: could || g.members.Intersect(g.m.dr).Has(l.Iface) || upstream && v.rptJoinDesired(),
	}
}

// Path implements assert.Entry.
func (g *group) Path() *tib.Path { return &g.inside(g.rp).Path }

// Usage implements assert.Entry. It counts the packets of both trees.
func (g *group) Usage() mfib.Usage {
	sum := g.m.FIB.Usage(g.Key())
	for s := range g.sources.All() {
		if s.sptBit || s.iif == g.view.toRP.Link {
			sum.Packets += s.Usage().Packets
		}
	}
	return sum
}

// Path implements assert.Entry.
func (s *source) Path() *tib.Path { return &s.path.Path }

func (s *source) sptAssertMetric(l *tib.Link) assert.Metric {
	return assert.Metric{Metric: s.asserts.Offer(), Addr: l.Self()}
}

// Stance implements assert.Entry, with the macros of 4.6.1.
func (s *source) Stance(l *tib.Link) assert.Stance {
	v, i := &s.group.view, l.Iface
	joined := s.sharedInterest().Union(s.joins.Joins()).Has(i)
	stance := assert.Stance{Metric: s.group.myAssertMetric(v, l), Upstream: l == s.path.Link}
	if s.sptBit && s.path.Link != nil && !stance.Upstream && (joined || s.pimInclude().Union(s.adopted()).Has(i)) {
		stance.CouldAssert, stance.Metric = true, s.sptAssertMetric(l)
	}
	stance.TrackingDesired = joined || stance.CouldAssert || s.members.Intersect(s.group.m.dr).Has(i) ||
		stance.Upstream && s.joinDesired() || l == v.toRP.Link && v.rptJoinDesired() && !s.sptBit
	return stance
}

// contestable returns the interfaces on which a packet calls for an Assert (4.2).
func (s *source) contestable() mfib.Set {
	switch {
	case !s.sptBit:
		return s.inheritedOlistRPT().Intersect(s.group.view.couldAssert())
	case s.path.Link == nil:
		return mfib.Set{}
	}
	return s.inheritedOlist().Minus(s.regionOlist()).Without(s.path.Link.Iface)
}

// contest sends the Assert that a packet calls for, if any.
func (s *source) contest(d *tib.Data) {
	switch {
	case !s.contestable().Has(d.Link.Iface):
	case s.sptBit:
		s.asserts.Data(d.Link, d.Source)
		s.update()
	default:
		s.group.contest(d)
	}
}

func (g *group) contest(d *tib.Data) {
	if g.view.couldAssert().Has(d.Link.Iface) && g.mayContest(d.Link) {
		g.asserts.Data(d.Link, d.Source)
		g.update()
	}
}

// receiveAssert reports whether the group is ours.
func (m *Mode) receiveAssert(msg *tib.Message, a *wire.Assert) bool {
	addr, l := a.Group.Prefix.Addr(), msg.Link
	g := m.concernedGroup(addr)
	if g != nil {
		defer g.collect()
	}
	if g == nil || g.outside(l) || !a.Group.Prefix.IsSingleIP() {
		mapping, _ := m.RPs.Lookup(addr)
		return ours(mapping.Mode)
	}
	theirs, s := assert.MetricOf(msg.From, a), g.source(a.Source)
	if s == nil && !a.RPT && (g.admitted || g.view.inherited.Joined) && validSource(a.Source) {
		s = g.ensureFlow(msg.Log, a.Source) // it may be a source of our shared tree
	}
	if (s == nil || !s.receiveAssert(l, theirs)) && g.mayContest(l) {
		g.asserts.Receive(l, theirs, m.asserts.Time())
		g.update()
	}
	return true
}

// receiveAssert reports whether the Assert is thereby kept from (*,G) (4.6.2).
func (s *source) receiveAssert(l *tib.Link, theirs assert.Metric) bool {
	before, _ := s.asserts.On(l)
	diverted := s.diverted()
	s.asserts.Receive(l, theirs, s.group.m.asserts.Time())
	if !diverted && s.mustSwitch(l) {
		s.restartKeepalive(s.group.m.options.Keepalive)
	}
	after, _ := s.asserts.On(l)
	if before == assert.NoInfo && after == assert.Loser && l == s.path.Link && s.upstream.Joined() {
		s.sptBit = true // Actions A6
	}
	s.update()
	return before != assert.NoInfo || after != assert.NoInfo
}
