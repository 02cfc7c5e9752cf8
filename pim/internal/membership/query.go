package membership

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/pim/internal/clock"
)

// pendingQueries times the retransmissions of a group's specific queries.
//
// A series that has begun runs to its end even if another router becomes the
// querier (RFC 2236 3): the timers are already low, so stopping would let one
// lost packet cut off a member.
type pendingQueries struct {
	groupQueriesLeft int
	group, sources   clock.Timer
}

// queryGroup is the action "Send Q(G)" (6.6.3.1). Other routers than the querier
// wait to overhear it.
func (g *group) queryGroup() {
	m := g.m
	switch {
	case m.cfg.FastLeave:
		g.lowerGroupTimer(0)
	case m.isQuerier():
		g.lowerGroupTimer(m.lastMemberQueryTime())
		g.beginQueries().groupQueriesLeft = m.robustness()
		g.sendGroupQuery()
	}
}

// querySources is the action "Send Q(G,X)" (6.6.3.2). Before V3 no query can name
// a source, so the sources stay until their timers run out.
func (g *group) querySources(x sourceSet) {
	m := g.m
	switch {
	case m.cfg.FastLeave:
		g.lowerSourceTimers(x, 0)
	case m.isQuerier() && m.cfg.Version == gmp.V3:
		lowered := g.lowerSourceTimers(x, m.lastMemberQueryTime())
		for _, s := range lowered {
			s.queriesLeft = m.robustness()
		}
		switch {
		case len(lowered) == 0:
		case len(g.sources) > fewSources && g.beginQueries().sources.Running():
			g.sendFirstQueries(lowered)
		default:
			g.beginQueries()
			g.sendSourceQueries()
		}
	}
}

// fewSources fit one query on any link.
const fewSources = 64

// sendFirstQueries adds sources to a series that runs. To repeat all the others at
// once, as 6.6.3.2 does, would cost the square of their number.
func (g *group) sendFirstQueries(added []*source) {
	var set sourceSet
	for _, s := range added {
		s.queriesLeft--
		set = append(set, s.addr)
	}
	g.sendSplit(set, false)
}

// overhear lowers the timers that another router's query is about (6.6.1). Hosts
// take the time that the query gives them, so LMQT follows from that and not from
// this router's settings (RFC 2236 3, RFC 2710 4).
func (g *group) overhear(q *gmp.Query) {
	lmqt := g.m.robustly(cmp.Or(q.MaxResponse, g.m.cfg.LastMemberInterval))
	if len(q.Sources) == 0 {
		g.lowerGroupTimer(lmqt)
	} else {
		g.lowerSourceTimers(q.Sources, lmqt)
	}
	g.settle()
}

func (g *group) lowerGroupTimer(d time.Duration) {
	g.expires = min(g.expires, g.m.clock.Now().Add(d))
}

// lowerSourceTimers lowers the timers that exceed d, and returns their sources.
func (g *group) lowerSourceTimers(addrs []netip.Addr, d time.Duration) (lowered []*source) {
	limit := g.m.clock.Now().Add(d)
	for _, addr := range addrs {
		if i, found := g.find(addr); found && g.sources[i].expires > limit {
			g.sources[i].expires = limit
			lowered = append(lowered, &g.sources[i])
		}
	}
	return lowered
}

// answered reports whether a host has raised a timer since a query lowered it.
// The S flag then keeps other routers from lowering theirs again.
func (g *group) answered(timer clock.Time) bool {
	return timer > g.m.clock.Now().Add(g.m.lastMemberQueryTime())
}

func (g *group) sendGroupQuery() {
	m, p := g.m, g.pending
	defer g.releaseQueries()
	if g.mode == include || m.cfg.Version == gmp.V1 || m.stopped {
		return // since the series began, it lost its subject or its format
	}
	if p.groupQueriesLeft--; p.groupQueriesLeft > 0 {
		p.group.Set(m.cfg.LastMemberInterval)
	} else {
		p.group.Stop()
	}
	m.owner.SendQuery(m.specificQuery(g.addr, nil, g.answered(g.expires)))
}

func (g *group) sendSourceQueries() {
	m, p := g.m, g.pending
	defer g.releaseQueries()
	var answered, unanswered sourceSet
	more := false
	for i := range g.sources {
		s := &g.sources[i]
		if s.queriesLeft == 0 || !g.running(s.expires) || m.cfg.Version < gmp.V3 || m.stopped {
			s.queriesLeft = 0
			continue
		}
		s.queriesLeft--
		more = more || s.queriesLeft > 0
		if g.answered(s.expires) {
			answered = append(answered, s.addr)
		} else {
			unanswered = append(unanswered, s.addr)
		}
	}
	if more {
		p.sources.Set(m.cfg.LastMemberInterval)
	} else {
		p.sources.Stop()
	}
	g.sendSplit(answered, true)
	g.sendSplit(unanswered, false)
}

// sendSplit sends as many queries as the MTU needs for the sources (4.1.8).
func (g *group) sendSplit(sources sourceSet, suppress bool) {
	for part := range slices.Chunk(sources, gmp.MaxQuerySources(inet.FamilyOf(g.addr), g.m.mtu)) {
		g.m.owner.SendQuery(g.m.specificQuery(g.addr, part, suppress))
	}
}

func (g *group) beginQueries() *pendingQueries {
	if g.pending == nil {
		g.pending = new(pendingQueries)
		g.pending.group.InitEntry(g.m.clock, g.sendGroupQuery)
		g.pending.sources.InitEntry(g.m.clock, g.sendSourceQueries)
	}
	return g.pending
}

// releaseQueries frees the retransmission state once both series have ended.
func (g *group) releaseQueries() {
	if !g.pending.group.Running() && !g.pending.sources.Running() {
		g.pending = nil
	}
}

func (g *group) cancelQueries() {
	if g.pending != nil {
		g.pending.group.Stop()
		g.pending.sources.Stop()
		g.pending = nil
	}
}

// generalQuery returns a general query with the fields of the link's version (7.3.1).
func (m *Machine) generalQuery() *gmp.Query {
	q := &gmp.Query{Version: m.cfg.Version}
	if q.Version >= gmp.V2 {
		q.MaxResponse = m.cfg.QueryResponse
	}
	if q.Version == gmp.V3 {
		q.Robustness, q.Interval = uint8(min(m.robustness(), math.MaxUint8)), m.queryInterval()
	}
	return q
}

func (m *Machine) specificQuery(group netip.Addr, sources sourceSet, suppress bool) *gmp.Query {
	q := m.generalQuery()
	q.Group, q.Sources, q.MaxResponse = group, sources, m.cfg.LastMemberInterval
	q.Suppress = suppress && q.Version == gmp.V3
	return q
}
