package bidir

import (
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/joinprune"
	"ramify/pim/wire"
)

// A source is the (S,G) and (S,G,rpt) state of SSBIDIR 3.1.3 and 3.1.4, and has
// a route of its own. It exists while any interface names it, or while this
// router is about to override a Prune of it.
type source struct {
	group *group
	addr  netip.Addr
	since clock.Time

	included, excluded mfib.Set // by local members
	downstream         joinprune.Downstream
	rptDownstream      joinprune.RPTDownstream
	upstream           joinprune.Upstream
	rptUpstream        joinprune.BidirRPTUpstream

	written written
	wanted  bool     // on some link where this router is DF
	touched bool     // it is in its sourceSet's list of those
	charged mfib.Set // the interfaces whose limits it counts against
}

func (s *source) key() mfib.Key { return mfib.GroupKey(s.addr, s.group.addr) }

// route is olist(S,G) before the tree narrows it and adds the RPF interface.
func (s *source) route() mfib.Route {
	g := s.group
	routers := g.downstream.Joins().Minus(s.rptDownstream.Prunes()).Union(s.downstream.Joins())
	hosts := g.members.Minus(s.excluded).Union(s.included)
	return mfib.Route{Out: routers.Union(hosts), Tree: g.rpa.tree}
}

// namedOn returns the interfaces that have state for the source.
func (s *source) namedOn() mfib.Set {
	return s.included.Union(s.excluded).Union(s.downstream.Joins()).Union(s.rptDownstream.Ifaces())
}

// install derives the route and the upstream state from the rest.
func (s *source) install() {
	g, route := s.group, s.route()
	g.rpa.write(s.key(), route, &s.written)
	g.sources.setWanted(s, g.rpa.serves(route))

	groupJoined, df := g.joinDesired(), g.rpa.rpfDF()
	joinDesired := s.wanted && !groupJoined              // 3.3.5
	pruneDesired := !s.wanted && g.sources.mayPruneRPT() // 3.3.7
	s.upstream.Update(joinDesired, df)
	s.rptUpstream.Update(groupJoined, pruneDesired, df)
}

// forgetRouters moves every interface's two machines to NoInfo.
func (s *source) forgetRouters() {
	s.downstream.Stop()
	s.rptDownstream.Stop()
}

// stop ends the machines and removes the route.
func (s *source) stop() {
	s.forgetRouters()
	s.upstream.Update(false, joinprune.Peer{})
	s.rptUpstream.Update(false, false, joinprune.Peer{})
	s.group.rpa.count(&s.written, written{})
	s.group.rpa.mode.FIB.Delete(s.key())
}

// Send implements joinprune.Entry, for (S,G).
func (s *source) Send(to joinprune.Peer, a joinprune.Action) {
	to.Send(a, s.group.encoded(), wire.Source{Addr: s.addr, Sparse: true})
}

// TimedOut implements joinprune.Entry.
func (s *source) TimedOut() {
	s.group.sources.touch(s)
	s.group.sources.update()
}

// rpt is a source as the joinprune.Entry of (S,G,rpt).
type rpt struct{ *source }

func (s rpt) Send(to joinprune.Peer, a joinprune.Action) {
	to.Send(a, s.group.encoded(), joinprune.RPTSource(s.addr))
}
