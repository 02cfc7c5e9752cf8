package bidir

import (
	"log/slog"
	"net/netip"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/df"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// An rpa is the RPA state of RFC 5015 3.1.2.
type rpa struct {
	mode      *Mode
	addr      netip.Addr
	path      tib.Path
	plain     plainRouters // on the RPF interface
	elections ordered.Map[*tib.Link, *election]
	groups    ordered.Map[netip.Addr, *group]
	lost      dirty.Marks           // the links whose Joins have become void
	listed    [mfib.MaxIfaces]int32 // by how many routes; a link with none concerns no group
	stopped   bool

	tree      mfib.TreeID
	published mfib.Tree
	acting    mfib.Set // the links of which it is DF, closed ones too

	above      wire.Metric // see followDF
	rises      int         // of above, in a row
	rplAnswers pace
}

func (m *Mode) startRPA(addr netip.Addr) *rpa {
	m.FIB.ReclaimTrees()
	r := &rpa{mode: m, addr: addr, tree: m.FIB.NewTree()}
	if r.tree == mfib.NoTree {
		m.Log.Limited("too many RPAs; ignoring one", slog.Any("rpa", addr))
		return nil
	}
	m.rpas.Set(addr, r)
	r.followPath()
	return r
}

func (r *rpa) stop(endElection func(*df.Election)) {
	r.publish(mfib.Tree{})
	for _, e := range r.elections.Values() {
		endElection(e.Election)
		e.closure.stop()
	}
	r.mode.rpas.Delete(r.addr)
	r.stopped = true
	r.freeTree()
	dirty.Each(r.mode.Dirty(), "stop", &r.groups, (*group).remove)
}

// freeTree gives back the tree of a stopped RPA, once no route follows it.
func (r *rpa) freeTree() {
	if r.stopped && r.groups.Len() == 0 {
		r.mode.FIB.FreeTree(r.tree)
	}
}

func (r *rpa) electionOn(l *tib.Link) *election { return r.elections.Get(l) }

// isRPL reports whether l is the RPA's own link, which has no election.
func (r *rpa) isRPL(l *tib.Link) bool { return l == r.path.Link && r.path.Connected }

// metricOn is what this router offers on a link (RFC 5015 3.5.3.2).
func (r *rpa) metricOn(l *tib.Link) wire.Metric {
	if l == r.path.Link {
		return wire.InfiniteMetric()
	}
	return r.metric()
}

// rpfDF is RPF_DF(RPA): the router that Joins go to.
func (r *rpa) rpfDF() joinprune.Peer {
	e := r.electionOn(r.path.Link)
	if e == nil || e.Acting() {
		return joinprune.Peer{}
	}
	winner, _ := e.DF()
	return e.link.Peer(winner.Addr)
}

// followPath brings the elections and the tree in line with the MRIB and with
// the links that are up.
func (r *rpa) followPath() {
	old := r.path
	r.path = r.mode.Path(r.addr)
	if r.path != old {
		r.mode.Log.Info("path to RPA", "rpa", r.addr, "interface", r.path.Interface, "gateway", r.path.Gateway, "problem", r.path.Problem)
	}

	if r.path.Link != old.Link || r.path.Metric != old.Metric {
		// A metric that has changed is a real one, and the DF's may have changed with it.
		if r.above, r.rises = (wire.Metric{}), 0; r.path.Metric == old.Metric || old.Metric.Infinite() {
			r.noteDF()
		}
	}

	var ended []*election
	for _, e := range r.elections.Values() {
		if r.mode.Link(e.link.Iface) != e.link || r.isRPL(e.link) {
			e.Stop()
			e.closure.stop()
			r.elections.Delete(e.link)
			ended = append(ended, e)
		}
	}
	r.publishElections()

	for l := range r.mode.Links() {
		if e := r.electionOn(l); e != nil {
			e.SetMetric(r.metricOn(l))
		} else if !r.isRPL(l) {
			e = &election{rpa: r, link: l}
			e.closure.timer.Init(r.mode.Clock, e.reviewClosure)
			e.Election = df.Start(r.mode.Clock, r.addr, df.Candidate{Addr: l.Self(), Metric: r.metricOn(l)}, e)
			r.elections.Set(l, e)
		}
	}
	r.publishElections()
	if e := r.electionOn(old.Link); e != nil && (r.path.Link != old.Link || r.path.Gateway != old.Gateway) {
		e.Doubt()
	}
	for _, e := range ended {
		e.stopBeingDF()
	}
	if r.path.Link != old.Link {
		r.updateGroups()
	}
}

// publishElections writes the tree. It leaves out the links whose elections
// have yet to hear that the path is lost, or now leads through them.
func (r *rpa) publishElections() {
	var t mfib.Tree
	r.acting = mfib.Set{}
	if l := r.path.Link; l != nil {
		t.RPF = mfib.SetOf(l.Iface)
	}
	for _, e := range r.elections.Values() {
		able, i := !r.metricOn(e.link).Infinite(), e.link.Iface
		acting := able && e.Acting()
		if r.acting = tib.Keep(r.acting, e.link, acting); acting && !e.closure.holds() {
			t.DF = t.DF.With(i)
		}
		if acting || able && e.State() == df.Offer {
			t.Watch = t.Watch.With(i)
		}
	}
	r.publish(t)
}

func (r *rpa) publish(t mfib.Tree) {
	if t != r.published {
		r.published = t
		r.mode.FIB.SetTree(r.tree, t)
	}
}

// serves reports whether a route sends to any link where this router is DF.
func (r *rpa) serves(route mfib.Route) bool { return !route.Out.Intersect(r.acting).Empty() }

func (r *rpa) updateGroups() {
	r.survey()
	dirty.Each(r.mode.Dirty(), "update", &r.groups, (*group).update)
}

// An election ties a df.Election to its RPA and link, and is its df.Owner.
type election struct {
	*df.Election
	rpa  *rpa
	link *tib.Link

	closure         closure
	claims, answers pace
}

func (e *election) OfferPeriod() time.Duration       { return e.link.OfferPeriod }
func (e *election) Forward(bool)                     { e.rpa.publishElections() }
func (e *election) Offering()                        { e.rpa.publishElections() }
func (e *election) Send(m *wire.Election)            { e.link.Send(m) }
func (e *election) Warn(msg string, from netip.Addr) { e.link.Log.Warn(msg, from) }

func (e *election) DFChanged(old netip.Addr) {
	now, _ := e.DF()
	e.link.Log.Info("DF changed", "rpa", e.rpa.addr, "df", now.Addr, "self", e.Acting())
	switch {
	case old == e.link.Self():
		e.stopBeingDF()
	case e.link == e.rpa.path.Link:
		behind := !e.rpa.mode.Dirty().Empty() // some groups may never have seen the DF go
		if e.rpa.updateGroups(); behind && e.rpa.rpfDF().Link != nil {
			e.rpa.rejoin(e.rpa.rpfDF())
		}
	case e.Acting() && e.concernsGroups():
		e.rpa.updateGroups()
	}
}

func (e *election) concernsGroups() bool {
	return e.link == e.rpa.path.Link || e.rpa.listed[e.link.Iface] > 0
}

// rejoin has the groups repeat their Joins to a DF that has forgotten them.
func (r *rpa) rejoin(df joinprune.Peer) {
	dirty.Each(r.mode.Dirty(), "restart", &r.groups, func(g *group) { g.dfRestarted(df) })
}

func (e *election) stopBeingDF() {
	if e.rpa.lost.Mark(e.link.Iface); e.concernsGroups() {
		e.rpa.updateGroups()
	}
}

func (e *election) neighborChanged(addr netip.Addr, event neighbor.Event) {
	switch event {
	case neighbor.Up:
		e.NeighborUp()
	case neighbor.Restarted:
		e.NeighborRestarted(addr)
		if peer := e.link.Peer(addr); peer == e.rpa.rpfDF() {
			e.rpa.rejoin(peer)
		}
	case neighbor.Refreshed:
		e.NeighborHeard(addr)
		e.Hasten(e.link.HelloPeriod())
	case neighbor.Down:
		e.NeighborDown(addr)
		if addr == e.closure.rival {
			e.open()
		}
	}
}
