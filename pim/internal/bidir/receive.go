package bidir

import (
	"net/netip"
	"slices"

	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// A request is what one group set of a Join/Prune says.
type request struct {
	link     *tib.Link
	from     netip.Addr
	holdtime wire.Holdtime

	join, prune         bool         // (*,G)
	joins, prunes       []netip.Addr // (S,G)
	rptJoins, rptPrunes []netip.Addr // (S,G,rpt)
}

// JoinPrune implements tib.Mode. Neither the B bit nor the S bit is required of
// a (*,G), since routers differ in setting them.
func (m *Mode) JoinPrune(l *tib.Link, from netip.Addr, msg *wire.JoinPrune, set *wire.GroupSet) {
	addr := set.Group.Prefix.Addr()
	r, _ := m.rpaOf(addr)
	if r == nil {
		return
	}
	wildcard := func(s wire.Source) bool {
		if s.Wildcard && s.RPT && s.Addr != r.addr {
			l.Log.RefuseFor(addr, tib.WrongRP, from, "its RP for "+addr.String()+" is "+s.Addr.String()+", ours is "+r.addr.String())
		}
		return s.Wildcard && s.RPT && s.Addr == r.addr
	}
	q := request{link: l, from: from, holdtime: msg.Holdtime}
	q.join = slices.ContainsFunc(set.Joins, wildcard)
	q.prune = slices.ContainsFunc(set.Prunes, wildcard) && !q.join
	if m.capable {
		q.joins, q.rptJoins = q.sourcesIn(set.Group, set.Joins)
		q.prunes, q.rptPrunes = q.sourcesIn(set.Group, set.Prunes)
	}

	g, forUs := m.group(addr), l.Addressed(msg)
	if forUs && len(q.rptPrunes) > 0 && !l.All(m.SourceSpecific) {
		q.rptPrunes = nil // a plain neighbour would lose the source without a say
	}
	if g == nil && forUs && (q.join || q.makesSources()) {
		g = m.ensureGroup(l, addr)
	}
	switch {
	case g == nil:
	case forUs:
		g.receive(&q)
	default:
		g.see(&q, l.Peer(msg.Upstream))
	}
}

// sourcesIn returns the valid (S,G) and (S,G,rpt) entries of a list.
func (q *request) sourcesIn(group wire.Group, list []wire.Source) (sources, rpt []netip.Addr) {
	for _, s := range list {
		switch {
		case s.Wildcard:
		case !group.Bidir: // SSBIDIR 3.3.2, 3.3.3
			q.link.Log.Refuse(tib.Malformed, q.from, "it names a source of "+group.Prefix.Addr().String()+" without the B bit")
		case !s.Addr.IsGlobalUnicast() || s.Addr.Is4In6():
			q.link.Log.Refuse(tib.Malformed, q.from, s.Addr.String()+" cannot be a source")
		case s.RPT:
			rpt = append(rpt, s.Addr)
		default:
			sources = append(sources, s.Addr)
		}
	}
	return sources, rpt
}

func (q *request) makesSources() bool { return len(q.joins)+len(q.rptPrunes) > 0 }

// receive feeds the downstream machines.
func (g *group) receive(q *request) {
	if q.join {
		g.downstream.Join(g, q.link.JoinPrune, q.holdtime)
	} else if q.prune {
		g.downstream.Prune(q.link.JoinPrune)
	}
	if g.sources != nil || q.makesSources() {
		g.ensureSources().receive(q)
	} else if q.join {
		g.update()
	}
}

func (set *sourceSet) receive(q *request) {
	l := q.link.JoinPrune
	var all []*source
	if q.join {
		all = set.byAddr.Values()
	}
	for _, s := range all {
		s.rptDownstream.JoinShared(l)
		set.touch(s)
	}
	for _, addr := range q.joins {
		if s := set.admit(q.link, q.from, addr); s != nil {
			s.downstream.Join(s, l, q.holdtime)
		}
	}
	for _, addr := range q.prunes {
		if s := set.byAddr.Get(addr); s != nil {
			s.downstream.Prune(l)
		}
	}
	for _, addr := range q.rptJoins {
		if s := set.find(addr); s != nil {
			s.rptDownstream.Join(l)
		}
	}
	for _, addr := range q.rptPrunes {
		if s := set.admit(q.link, q.from, addr); s != nil {
			s.rptDownstream.Prune(rpt{s}, l, q.holdtime)
		}
	}
	for _, s := range all {
		s.rptDownstream.EndOfMessage(l)
	}
	set.update()
}

// see feeds the upstream machines with a request to another router.
func (g *group) see(q *request, to joinprune.Peer) {
	if q.join {
		g.upstream.SeeJoin(to, q.holdtime)
		g.upstream.Outlast(to, q.holdtime)
	} else if q.prune {
		g.upstream.Override(to)
	}
	if to == g.rpa.rpfDF() && (g.sources != nil || len(q.rptPrunes) > 0) {
		g.ensureSources().see(q, to)
	}
}

func (set *sourceSet) see(q *request, df joinprune.Peer) {
	for _, addr := range q.joins {
		if s := set.byAddr.Get(addr); s != nil {
			s.upstream.SeeJoin(df, q.holdtime)
			s.upstream.Outlast(df, q.holdtime)
		}
	}
	for _, addr := range q.prunes {
		if s := set.byAddr.Get(addr); s != nil {
			s.upstream.Override(df)
		}
	}
	for _, addr := range q.rptJoins {
		if s := set.find(addr); s != nil {
			s.rptUpstream.SeeJoin(df, q.holdtime)
		}
	}
	for _, addr := range q.rptPrunes {
		set.seePruneRPT(q.link, addr, df)
	}
	if q.prune {
		for _, s := range set.byAddr.Values() {
			s.rptUpstream.SeePruneShared(df)
		}
	}
	set.update()
}

// seePruneRPT makes the state that an override needs: a source that has none is
// in NotPruned while the group is joined.
func (set *sourceSet) seePruneRPT(l *tib.Link, addr netip.Addr, df joinprune.Peer) {
	g, s := set.group, set.byAddr.Get(addr)
	if s == nil && g.upstream.Joined() {
		if s, _ = set.ensure(l, addr); s == nil {
			g.upstream.Override(df) // a Join(*,G) cancels the Prune too, and takes no room
			return
		}
		s.install()
	}
	if s != nil {
		s.rptUpstream.SeePrune(df)
	}
}
