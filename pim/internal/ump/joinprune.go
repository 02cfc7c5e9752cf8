package ump

import (
	"net/netip"
	"slices"

	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

func isShared(e wire.Source) bool { return e.Wildcard && e.RPT }

// JoinPrune implements tib.Mode. Entries that name a source are ignored (11).
func (m *Mode) JoinPrune(l *tib.Link, from netip.Addr, msg *wire.JoinPrune, set *wire.GroupSet) {
	addr := set.Group.Prefix.Addr()
	r := m.rootOf(addr)
	if r == nil {
		return
	}
	var rp netip.Addr // that a Join(*,G) names
	if i := slices.IndexFunc(set.Joins, isShared); i >= 0 {
		rp = set.Joins[i].Addr
	}

	g, joined := m.groups[addr], rp == r.path.Addr
	switch {
	case !l.Addressed(msg):
		if g != nil {
			g.see(l, msg, joined, len(set.Prunes) > 0)
		}
	case joined:
		if g = r.ensureGroup(l.Log, addr, asked); g != nil {
			g.joins.Extend(g, l.JoinPrune, msg.Holdtime)
			g.asserts.Join(l)
			g.update()
		}
	case rp.IsValid():
		l.Log.RefuseFor(addr, tib.WrongRP, from, "it joins "+addr.String()+" towards "+rp.String()+", but the RP is "+r.path.Addr.String())
	case g != nil && slices.ContainsFunc(set.Prunes, isShared):
		g.joins.Prune(l.JoinPrune)
	}
}

// see takes a message for another router. Any Prune calls for a Join(*,G): a
// sparse upstream router would take a pruned source off the link, and that Join
// puts it back (RFC 7761 4.5.3).
func (g *group) see(l *tib.Link, msg *wire.JoinPrune, joins, prunes bool) {
	switch to := l.Peer(msg.Upstream); {
	case to.Link == nil:
	case prunes:
		g.upstream.Override(to)
	case joins:
		g.upstream.SeeJoin(to, msg.Holdtime)
	}
}
