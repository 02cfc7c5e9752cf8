package sparse

import (
	"net/netip"
	"slices"

	"ramify/pim/internal/dirty"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

func validSource(a netip.Addr) bool { return a.IsGlobalUnicast() && !a.Is4In6() }

// JoinPrune implements tib.Mode. The S bit is not required.
func (m *Mode) JoinPrune(l *tib.Link, from netip.Addr, msg *wire.JoinPrune, set *wire.GroupSet) {
	addr := set.Group.Prefix.Addr()
	find, forUs := m.concernedGroup, l.Addressed(msg)
	if forUs {
		find = m.ensureGroup
	}
	g := find(addr)
	switch {
	case g == nil:
		return
	case g.outside(l):
	case forUs:
		g.receive(l, msg.Holdtime, g.acceptable(l, from, joinprune.Join, set.Joins), g.acceptable(l, from, joinprune.Prune, set.Prunes))
	default:
		g.see(l, l.Peer(msg.Upstream), msg.Holdtime, set)
	}
	g.collect()
}

// acceptable returns the entries that count, and refuses the others.
func (g *group) acceptable(l *tib.Link, from netip.Addr, a joinprune.Action, entries []wire.Source) []wire.Source {
	return slices.DeleteFunc(slices.Clone(entries), func(e wire.Source) bool {
		switch {
		case e.Wildcard && !e.RPT || !e.Wildcard && !validSource(e.Addr):
			l.Log.Refuse(tib.Malformed, from, "it lists "+e.Addr.String()+" for "+g.addr.String()+" as neither a source nor an RP")
		case e.RPT && g.ssm():
			l.Log.RefuseFor(g.addr, tib.AnySource, from, g.addr.String()+" has no shared tree") // 4.8.1
		case e.Wildcard && a == joinprune.Join && e.Addr != g.rp.Addr:
			l.Log.RefuseFor(g.addr, tib.WrongRP, from, "its RP for "+g.addr.String()+" is "+e.Addr.String()+", ours is "+g.rp.Addr.String())
		default:
			return false
		}
		return true
	})
}

// receive runs the downstream machines (4.5.1 to 4.5.3). Nothing is derived from
// them before the end of the message.
func (g *group) receive(l *tib.Link, holdtime wire.Holdtime, joins, prunes []wire.Source) {
	var touched []*source
	touch := func(s *source) bool {
		if s != nil {
			touched = append(touched, s)
		}
		return s != nil
	}

	if slices.ContainsFunc(joins, func(e wire.Source) bool { return e.Wildcard }) && g.admit(l.Log) {
		g.joins.Extend(g, l.JoinPrune, holdtime)
		g.asserts.Join(l)
		for s := range g.prunedBelow.All() {
			touch(s)
			s.prunes.JoinShared(l.JoinPrune)
		}
	}
	for _, e := range joins {
		switch {
		case e.Wildcard:
		case e.RPT:
			if s := g.source(e.Addr); touch(s) {
				s.prunes.Join(l.JoinPrune)
			}
		default:
			if s := g.ensureSource(l.Log, e.Addr); touch(s) {
				s.joins.Extend(s, l.JoinPrune, holdtime)
				s.asserts.Join(l)
			}
		}
	}
	for _, e := range prunes {
		switch {
		case e.Wildcard:
			g.joins.Prune(l.JoinPrune)
		case e.RPT:
			if s := g.ensureSource(l.Log, e.Addr); touch(s) {
				s.prunes.Prune(rptEntry{s}, l.JoinPrune, holdtime)
			}
		default:
			if s := g.source(e.Addr); s != nil {
				s.joins.Prune(l.JoinPrune)
			}
		}
	}

	for _, s := range touched {
		s.prunes.EndOfMessage(l.JoinPrune)
		s.update()
	}
	g.update()
}

// see shows the upstream machines a group set for another router (4.5.4, 4.5.5, 4.5.7).
func (g *group) see(l *tib.Link, to joinprune.Peer, holdtime wire.Holdtime, set *wire.GroupSet) {
	if to.Link == nil {
		return
	}
	for _, e := range set.Joins {
		switch s := g.source(e.Addr); {
		case e.Wildcard:
			if e.Addr == g.rp.Addr {
				g.upstream.SeeJoin(to, holdtime)
			}
		case s == nil:
		case e.RPT:
			s.rptUpstream.SeeJoin(to)
			s.update()
		default:
			s.upstream.SeeJoin(to, holdtime)
		}
	}
	for _, e := range set.Prunes {
		if e.Wildcard {
			g.upstream.Override(to)
			dirty.Each(g.m.Dirty(), dirty.Cause("Prune to "+to.Addr.String()), &g.sources, func(s *source) { s.upstream.Override(to) })
		} else if validSource(e.Addr) {
			g.seePrune(l, to, e.Addr)
		}
	}
}

// seePrune overrides a Prune(S,G) or a Prune(S,G,rpt) on both trees, for the
// sake of routers that do not tell them apart.
func (g *group) seePrune(l *tib.Link, to joinprune.Peer, addr netip.Addr) {
	s := g.source(addr)
	if s == nil && to == g.view.rpf && g.view.rptJoinDesired() {
		if s = g.ensureFlow(l.Log, addr); s != nil {
			s.rptUpstream.Update(true, false, to)
		}
	}
	if s != nil {
		s.upstream.Override(to)
		s.rptUpstream.Override(to)
		s.update()
	}
}
