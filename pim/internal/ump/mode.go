// Package ump is the bidirectional shared tree of draft-farinacci-bidir-pim-01,
// in IPv4. Bare section numbers refer to that draft.
//
// The tree is sparse mode's (*,G) state. A packet climbs it by naming the next
// router in an IP option, which is the workers' job: each RP has an mfib.Tree
// that says whom to name, and each range a route for its sender-only branches.
// A flow has state only in a border router, which registers what it cannot pass up.
//
// A packet must climb from a link to the very router that forwards onto it, or it
// comes down to that link again. So a group names RPF'(*,G), as its Joins do.
//
// All of it belongs to the goroutine that advances the clock.
package ump

import (
	"net/netip"
	"slices"

	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/rpf"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

// Mode implements tib.Mode.
type Mode struct {
	*tib.Router
	options settings.Sparse
	paths   *rpf.Table
	asserts *assert.Registry

	dr        mfib.Set         // I_am_DR
	addresses [][]netip.Prefix // by interface; trees share it, so it is only ever replaced

	roots   ordered.Map[netip.Addr, *root]
	groups  map[netip.Addr]*group // each is in its root's groups too
	ranges  *tib.Ranges
	members tib.MemberFeed
	stopped stoppedSources
	lost    dirty.Marks // the links that have gone down
}

// New returns the mode with no state; Configure and Claim give it some.
func New(r *tib.Router, paths *rpf.Table) *Mode {
	m := &Mode{Router: r, paths: paths, asserts: assert.NewRegistry(r), groups: map[netip.Addr]*group{}}
	m.stopped.byGroup = map[netip.Addr]*ordered.Map[netip.Addr, *stoppedSource]{}
	m.ranges = tib.NewRanges(r, m)
	m.members.Init(r, m)
	return m
}

// Configure takes the settings that border routers and RPs share with sparse mode.
// They have their defaults.
func (m *Mode) Configure(s settings.Sparse) {
	m.options = s
	m.asserts.SetTime(s.AssertTime)
}

func ours(m rpset.Mapping) bool { return m.Mode == rpset.BidirUMP }

// rootOf returns the root of a group, or nil if it is not the mode's.
func (m *Mode) rootOf(group netip.Addr) *root {
	if m.Configured() {
		if mapping, _ := m.RPs.Lookup(group); ours(mapping) {
			return m.roots.Get(mapping.RP)
		}
	}
	return nil
}

// Release implements tib.Mode.
func (m *Mode) Release() { m.retain(m.RPs.Select(ours)) }

// Settle implements tib.Mode.
func (m *Mode) Settle(addr netip.Addr) {
	if g := m.groups[addr]; g != nil {
		g.release()
	}
}

// retain drops the other ranges, the groups that map elsewhere, and the roots that
// are left without a range.
func (m *Mode) retain(wanted []rpset.Mapping) {
	m.ranges.Retain(wanted, true)
	for _, r := range m.roots.Values() {
		r.retain(slices.ContainsFunc(wanted, func(w rpset.Mapping) bool { return w.RP == r.path.Addr }))
	}
}

// Forget implements tib.Mode.
func (m *Mode) Forget(k mfib.Key) bool {
	switch g := m.group(k.Groups.Addr()); {
	case g == nil:
		return false
	case k == g.Key():
		g.remove()
	case g.flows.Get(k.Source) == nil:
		return false
	default:
		g.flows.Get(k.Source).remove()
		g.collect()
	}
	return true
}

// Claim implements tib.Mode.
func (m *Mode) Claim() {
	wanted := slices.DeleteFunc(m.RPs.Select(ours), func(w rpset.Mapping) bool { return m.ensureRoot(w.RP) == nil })
	m.survey()
	m.ranges.Claim(wanted...)
	for _, r := range m.roots.Values() {
		r.update()
	}
	if m.Configured() {
		m.members.All()
	}
}

// RangeRoute implements tib.RangeOwner.
func (m *Mode) RangeRoute(r *tib.Range) mfib.Route { return m.roots.Get(r.RP).usual.route(mfib.Set{}) }

// HasGroupRoute implements tib.RangeOwner.
func (m *Mode) HasGroupRoute(group netip.Addr) bool { return m.groups[group] != nil }

// Configured reports whether the mode has any range.
func (m *Mode) Configured() bool { return m.roots.Len() > 0 }

// Announce implements tib.Mode, with the Bidir-Capable option (11).
func (m *Mode) Announce(h *wire.Hello) { h.BidirUMP = m.Configured() }

// survey brings the trees up to date with the links and their neighbours.
func (m *Mode) survey() {
	if !m.Configured() {
		return
	}
	var dr mfib.Set
	var addresses [][]netip.Prefix
	for l := range m.Links() {
		addresses = append(addresses, make([][]netip.Prefix, int(l.Iface)+1-len(addresses))...)
		addresses[l.Iface], dr = l.Prefixes, tib.Keep(dr, l, l.DR() == l.Self())
	}
	changed := dr != m.dr || !slices.EqualFunc(addresses, m.addresses, slices.Equal)
	m.dr, m.addresses = dr, addresses
	for _, r := range m.roots.Values() {
		if r.publish() || changed {
			r.update()
		}
	}
}

// FollowDR acts on a change of this router's DR priority.
func (m *Mode) FollowDR() { m.survey() }

// LinkUp implements tib.Mode.
func (m *Mode) LinkUp(l *tib.Link) {
	if m.survey(); m.Configured() {
		m.members.Link(l)
	}
}

// LinkDown implements tib.Mode.
func (m *Mode) LinkDown(l *tib.Link) {
	m.lost.Mark(l.Iface)
	m.survey()
}

// PathsChanged implements tib.Mode. A change of a link's addresses comes this way too.
func (m *Mode) PathsChanged(netip.Prefix) { m.survey() }

// NeighborChanged implements tib.Mode. Any Hello may bring another DR, MAC
// address or ability.
func (m *Mode) NeighborChanged(l *tib.Link, n *neighbor.Neighbor, event neighbor.Event) {
	m.asserts.NeighborChanged(l, n, event)
	m.survey()
}

// MembershipChanged implements tib.Mode. The tree carries every source, so any
// filter is a plain join.
func (m *Mode) MembershipChanged(l *tib.Link, addr netip.Addr, _ []netip.Addr) {
	r := m.rootOf(addr)
	if r == nil {
		return
	}
	if !l.Members.Filter(addr).Any() {
		if g := m.group(addr); g != nil {
			g.members = g.members.Without(l.Iface)
			g.update()
		}
	} else if g := r.ensureGroup(l.Log, addr, asked); g != nil {
		g.members = g.members.With(l.Iface)
		g.update()
	} else {
		m.members.Refused()
	}
}

// Receive implements tib.Part.
func (m *Mode) Receive(msg *tib.Message) bool {
	if !m.Configured() {
		return false
	}
	switch body := msg.Body.(type) {
	case *wire.Assert:
		return m.receiveAssert(msg, body)
	case *wire.Register:
		return m.receiveRegister(msg, body)
	case *wire.RegisterStop:
		return m.receiveRegisterStop(msg, body)
	}
	return false
}

// Data implements tib.Mode. No route of the mode holds packets.
func (m *Mode) Data(d *tib.Data) bool {
	switch r := m.rootOf(d.Group); {
	case r == nil:
	case d.Signal == mfib.Punt:
		return r.climbed(d)
	case m.groups[d.Group] != nil:
		m.group(d.Group).refused(d)
	}
	return false
}

// Stop implements tib.Mode.
func (m *Mode) Stop() {
	m.members.Stop()
	m.retain(nil)
	m.asserts.Stop()
	for group := range m.stopped.byGroup {
		for _, s := range m.stopped.byGroup[group].Values() {
			m.forgetStopped(s)
		}
	}
}
