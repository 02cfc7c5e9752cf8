// Package dense is PIM Dense Mode (RFC 3973) for one family. Bare section
// numbers refer to that RFC.
//
// An event changes one of a flow's machines and then calls its update, which
// derives all the rest: the macros, the transitions that are changes of a macro,
// the route, and whether the flow is still needed.
//
// The workers forward. A range's route holds the first packets of a new flow,
// which then gets a route of its own. That asks to hear of a packet only if the
// packet would change some state, so a flow that has settled raises no signal,
// be it forwarded or pruned.
//
// All of it belongs to the goroutine that advances the clock.
package dense

import (
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/border"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/rpf"
	"ramify/pim/internal/tib"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

// Mode implements tib.Mode.
type Mode struct {
	*tib.Router
	options settings.Dense
	domain  border.Domain // nil but in a Region

	links   mfib.Set // those that it serves
	pimNbrs mfib.Set // of those, the ones with a neighbour
	ranges  *tib.Ranges
	members tib.MemberFeed
	changed dirty.Marks // the links that flows must survey again
	voided  dirty.Marks // those whose Prunes have ended

	flows   ordered.Map[flowKey, *flow]
	groups  map[netip.Addr]*ordered.Set[*flow]
	prunes  [mfib.MaxIfaces]ordered.Set[*prune]
	paths   *rpf.Table
	asserts *assert.Registry
}

// New returns the mode with no state; Configure and Claim give it some.
func New(r *tib.Router, paths *rpf.Table) *Mode {
	m := &Mode{Router: r, groups: map[netip.Addr]*ordered.Set[*flow]{}, paths: paths, asserts: assert.NewRegistry(r)}
	m.ranges = tib.NewRanges(r, m)
	m.members.Init(r, m)
	return m
}

// Configure takes settings that have their defaults. The state follows them in
// Claim, and a running timer when it is next set.
func (m *Mode) Configure(s settings.Dense) { m.options = s }

// Release implements tib.Mode.
func (m *Mode) Release() {
	m.ranges.Retain(m.neededRanges(), false)
	dirty.Each(m.Dirty(), "release", &m.flows, (*flow).release)
}

// Settle implements tib.Mode.
func (m *Mode) Settle(group netip.Addr) {
	if flows := m.groups[group]; flows != nil && !m.owns(group) {
		for f := range flows.All() {
			f.withdraw()
		}
	}
}

// Forget implements tib.Mode. A flow that is pruned is grafted, since only its packets
// make it known again. That of a border router goes with its other half.
func (m *Mode) Forget(k mfib.Key) bool {
	f := m.flows.Get(flowKey{k.Source, k.Groups.Addr()})
	if f == nil || f.other != nil {
		return false
	}
	if f.upstream.state == pruned {
		f.upstream.graft()
	}
	f.withdraw()
	return true
}

// Claim implements tib.Mode.
func (m *Mode) Claim() {
	m.ranges.Claim(m.neededRanges()...)
	dirty.Each(m.Dirty(), "claim", &m.flows, func(f *flow) {
		f.survey()
		f.installed = false
		f.update()
	})
}

// Announce implements tib.Mode.
func (m *Mode) Announce(h *wire.Hello) {
	if (m.ranges.Len() > 0 || m.domain != nil) && !m.options.NoStateRefresh {
		h.StateRefresh = &wire.StateRefreshCapable{Version: stateRefreshVersion, Interval: m.options.RefreshInterval}
	}
}

// LinkUp implements tib.Mode.
func (m *Mode) LinkUp(l *tib.Link) {
	m.followLink(l)
	m.ranges.Install()
	m.members.Link(l)
}

// LinkDown implements tib.Mode.
func (m *Mode) LinkDown(l *tib.Link) {
	m.followLink(l)
	m.changed.Mark(l.Iface)
	m.ranges.Install()
	m.followNeighbors(l)
	m.endPrunes(l)
	dirty.Each(m.Dirty(), "link", &m.flows, func(f *flow) {
		if !f.members.Intersect(m.changed.Since(f.surveyed)).Empty() || !f.asserts.Idle() {
			f.update()
		}
	})
}

// PathsChanged implements tib.Mode.
func (m *Mode) PathsChanged(netip.Prefix) {}

// NeighborChanged implements tib.Mode.
//
// A router that is new to a link, or has restarted, has had no say in its
// Prunes, and cannot graft flows that it does not know of. So those flows are
// flooded again. That takes the place of the replayed State Refresh of 4.3.4,
// and works without State Refresh too.
func (m *Mode) NeighborChanged(l *tib.Link, n *neighbor.Neighbor, event neighbor.Event) {
	m.asserts.NeighborChanged(l, n, event)
	m.followNeighbors(l)
	if event == neighbor.Up || event == neighbor.Restarted || len(l.Neighbors()) == 0 {
		m.endPrunes(l)
	}
}

// followNeighbors acts on a link's first neighbour, or the loss of its last, which
// changes every olist.
func (m *Mode) followNeighbors(l *tib.Link) {
	before := m.pimNbrs
	if m.pimNbrs = tib.Keep(before, l, m.serves(l) && len(l.Neighbors()) > 0); m.pimNbrs != before {
		m.changed.Mark(l.Iface)
		dirty.Each(m.Dirty(), "update", &m.flows, (*flow).update)
	}
}

func (m *Mode) endPrunes(l *tib.Link) {
	m.voided.Mark(l.Iface)
	dirty.Each(m.Dirty(), "void", &m.prunes[l.Iface], func(p *prune) {
		if p.void() {
			p.end()
		}
	})
}

// MembershipChanged implements tib.Mode. A membership makes no state: a flow
// without any is flooded.
func (m *Mode) MembershipChanged(l *tib.Link, group netip.Addr, only []netip.Addr) {
	flows := m.groups[group]
	if flows == nil {
		return
	}
	survey := func(f *flow) {
		if f != nil && m.Up(l) {
			f.surveyLink(l)
			f.update()
		}
	}
	if only == nil {
		dirty.Each(m.Dirty(), dirty.Cause("members of "+l.Name), flows, survey)
	}
	for _, source := range only {
		survey(m.flows.Get(flowKey{source, group}))
	}
}

// Stop implements tib.Mode.
func (m *Mode) Stop() {
	m.ranges.Clear()
	for _, f := range m.flows.Values() {
		f.withdraw()
	}
	m.asserts.Stop()
}
