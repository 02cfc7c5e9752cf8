// Package sparse is PIM Sparse Mode and SSM (RFC 7761, 4607 and 4610) for one
// family. Bare section numbers refer to RFC 7761. What border routers add is
// in border.go.
//
// An event changes the state of a group or a source and then calls its update,
// which derives all the rest: the macros, the transitions that are changes of a
// macro, the route, and whether the entry is still needed. A source reads its
// group's macros from a view, and is updated whenever that changes.
//
// The workers forward. A route asks to hear of a packet only if that packet
// would change some state, so a flow that has settled raises no signal, and the
// counters keep it alive. Three kinds of route do this: a range's finds new
// sources, a group's is the shared tree, and each flow that has been signalled
// gets its own, even if only to be dropped in silence.
package sparse

import (
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/border"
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
	Directory Directory // nil for none

	options settings.Sparse
	anycast ordered.Map[netip.Addr, *anycastSet]

	paths     *rpf.Table
	asserts   *assert.Registry
	dr        mfib.Set // I_am_DR
	addressed bool     // some link has a global address

	ranges  *tib.Ranges
	groups  ordered.Map[netip.Addr, *group]
	sources map[flow]*source // each is in its group's sources too
	lost    dirty.Marks      // the links that have gone down
	awaited tib.FlowQuota    // see registerQuota
	members tib.MemberFeed

	stragglerBytes int // of all handovers
	bordering
}

type flow struct{ source, group netip.Addr }

// New returns the mode with no state; Configure and Claim give it some.
func New(r *tib.Router, paths *rpf.Table) *Mode {
	m := &Mode{Router: r, paths: paths, asserts: assert.NewRegistry(r), sources: map[flow]*source{}}
	m.ranges, m.trees = tib.NewRanges(r, m), border.NewTrees(r, paths, m)
	m.members.Init(r, m)
	return m
}

// Configure takes settings that have their defaults. The state follows them in Claim.
func (m *Mode) Configure(s settings.Sparse) {
	m.options = s
	m.asserts.SetTime(s.AssertTime)
	m.setAnycast(s.AnycastRPs)
}

func ours(mode rpset.Mode) bool { return mode == rpset.Sparse || mode == rpset.SSM }

// Release implements tib.Mode. A group that only has another RP keeps its state.
func (m *Mode) Release() {
	m.ranges.Retain(m.neededRanges(), false)
	dirty.Each(m.Dirty(), "release", &m.groups, (*group).release)
}

// Settle implements tib.Mode.
func (m *Mode) Settle(addr netip.Addr) {
	g := m.groups.Get(addr)
	if g == nil {
		return
	}
	if mapping, _ := m.RPs.Lookup(addr); g.displaced() {
		g.remove()
	} else {
		g.setRP(mapping)
	}
}

// Forget implements tib.Mode.
func (m *Mode) Forget(k mfib.Key) bool {
	switch g := m.group(k.Groups.Addr()); {
	case g == nil:
		return false
	case k == g.Key() && g.admitted:
		g.members = mfib.Set{}
		g.joins.Stop()
		g.asserts.Stop()
		g.update()
	case g.source(k.Source) == nil:
		return false
	default:
		g.source(k.Source).remove()
	}
	return true
}

// Claim implements tib.Mode.
func (m *Mode) Claim() {
	for l := range m.Links() {
		m.FollowDR(l) // its priority may have been configured
	}
	m.trees.Configure(m.options.BorderRouters, m.isBorder())
	m.ranges.Claim(m.neededRanges()...)
	dirty.Each(m.Dirty(), "claim", &m.groups, func(g *group) {
		if mapping, _ := m.RPs.Lookup(g.addr); !g.displaced() {
			g.setRP(mapping)
			g.update()
			g.updateSources()
		}
	})
	m.members.All()
}

// FollowDR acts on a change of I_am_DR.
func (m *Mode) FollowDR(l *tib.Link) {
	isDR := m.Up(l) && l.DR() == l.Self()
	if isDR == m.dr.Has(l.Iface) {
		return
	}
	m.dr = tib.Keep(m.dr, l, isDR)
	m.ranges.Install()
	m.paths.Touch(l)
	l.Members.Each("DR", func(addr netip.Addr) {
		if g := m.groups.Get(addr); g != nil {
			g.update()
			dirty.Each(m.Dirty(), "update", &g.filtered, (*source).update)
		}
	})
}

// LinkUp implements tib.Mode.
func (m *Mode) LinkUp(l *tib.Link) {
	m.followAddresses()
	m.FollowDR(l)
	m.followRegion(l)
	m.members.Link(l)
}

// LinkDown implements tib.Mode.
func (m *Mode) LinkDown(l *tib.Link) {
	m.lost.Mark(l.Iface)
	dirty.Each(m.Dirty(), "link", &m.groups, (*group).followLinks)
	m.trees.LinkDown(l)
	m.followAddresses()
	m.FollowDR(l)
	m.followRegion(l)
}

// PathsChanged implements tib.Mode.
func (m *Mode) PathsChanged(netip.Prefix) { m.followAddresses() }

// NeighborChanged implements tib.Mode.
func (m *Mode) NeighborChanged(l *tib.Link, n *neighbor.Neighbor, event neighbor.Event) {
	m.asserts.NeighborChanged(l, n, event)
	m.trees.NeighborChanged(l, event)
	m.FollowDR(l)
}

// Receive implements tib.Part.
func (m *Mode) Receive(msg *tib.Message) bool {
	switch body := msg.Body.(type) {
	case *wire.Assert:
		return m.receiveAssert(msg, body)
	case *wire.Register:
		return m.receiveRegister(msg, body)
	case *wire.RegisterStop:
		m.receiveRegisterStop(msg, body)
	default:
		return false
	}
	return true
}

// Announce implements tib.Mode. Every Hello has what sparse mode needs.
func (m *Mode) Announce(*wire.Hello) {}

// Stop implements tib.Mode.
func (m *Mode) Stop() {
	m.members.Stop()
	m.ranges.Clear()
	for _, g := range m.groups.Values() {
		g.recall()
		g.remove()
	}
	m.asserts.Stop()
	m.setAnycast(nil)
	m.trees.Configure(false, false)
}

// only returns the set of a link, which may be nil.
func only(l *tib.Link) mfib.Set {
	if l == nil {
		return mfib.Set{}
	}
	return mfib.SetOf(l.Iface)
}
