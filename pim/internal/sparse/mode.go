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
	"cmp"
	"net/netip"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/assert"
	"ramify/pim/internal/border"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/keepalive"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/register"
	"ramify/pim/internal/rpf"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// Options are the operator's choices. A zero field takes its default.
type Options struct {
	// SPTThreshold is the rate above which a last hop switches to a source's
	// tree. With zero it does so on the first packet.
	SPTThreshold keepalive.Rate
	NeverSwitch  bool

	KeepalivePeriod         time.Duration
	AssertTime              time.Duration
	RegisterSuppressionTime time.Duration
	RegisterRate            int            // of one flow, in packets a second
	RegisterAccept          []netip.Prefix // the DRs that may register here; empty for all
	AnycastRPs              []AnycastRP
	BorderRouters           bool
}

// Mode implements tib.Mode.
type Mode struct {
	*tib.Router
	options Options
	anycast ordered.Map[netip.Addr, *anycastSet]

	paths     *rpf.Table
	asserts   *assert.Registry
	dr        mfib.Set // I_am_DR
	addressed bool     // some link has a global address

	ranges  ordered.Map[netip.Prefix, *groupRange]
	groups  ordered.Map[netip.Addr, *group]
	sources map[flow]*source // each is in its group's sources too
	awaited tib.FlowQuota    // see registerQuota
	retry   clock.Timer      // runs after the route limit has refused a membership

	stragglerBytes int // of all handovers
	bordering
}

type flow struct{ source, group netip.Addr }

// New returns the mode with no state; Configure and Claim give it some.
func New(r *tib.Router) *Mode {
	m := &Mode{Router: r, paths: rpf.NewTable(r), asserts: assert.NewRegistry(r.Clock), sources: map[flow]*source{}}
	m.trees = border.NewTrees(r, m.paths, m)
	m.retry.Init(r.Clock, m.retryMembers)
	return m
}

// Configure sets the options. The state follows them in Claim.
func (m *Mode) Configure(o Options) {
	o.KeepalivePeriod = cmp.Or(o.KeepalivePeriod, keepalive.DefaultPeriod)
	m.asserts.SetTime(o.AssertTime)
	o.RegisterSuppressionTime = cmp.Or(o.RegisterSuppressionTime, register.DefaultSuppressionTime)
	o.RegisterRate = cmp.Or(o.RegisterRate, register.DefaultRate)
	m.options = o
	m.setAnycast(o.AnycastRPs)
}

func ours(mode rpset.Mode) bool { return mode == rpset.Sparse || mode == rpset.SSM }

// Release implements tib.Mode. A group that only has another RP keeps its state.
func (m *Mode) Release() {
	m.releaseRanges(m.neededRanges())
	for _, g := range m.groups.Values() {
		if mapping, _ := m.RPs.Lookup(g.addr); mapping.Mode != g.mode || border.Crosses(mapping) != g.crosses {
			g.remove()
		}
	}
}

// Claim implements tib.Mode.
func (m *Mode) Claim() {
	for l := range m.Links() {
		m.followDR(l) // its priority may have been configured
	}
	m.trees.Configure(m.options.BorderRouters, m.isBorder())
	m.claimRanges(m.neededRanges())
	for _, g := range m.groups.Values() {
		mapping, _ := m.RPs.Lookup(g.addr)
		g.setRP(mapping.RP)
		g.update()
		g.updateSources()
	}
	m.claimMembers()
}

// followDR acts on a change of I_am_DR.
func (m *Mode) followDR(l *tib.Link) {
	isDR := m.Link(l.Iface) == l && l.DR() == l.Self()
	if isDR == m.dr.Has(l.Iface) {
		return
	}
	m.dr = tib.Keep(m.dr, l, isDR)
	m.installRanges()
	m.paths.Touch(l)
	for addr := range l.Members.Groups() {
		if g := m.groups.Get(addr); g != nil {
			g.update()
			for s := range g.filtered.All() {
				s.update()
			}
		}
	}
}

// LinkUp implements tib.Mode.
func (m *Mode) LinkUp(l *tib.Link) {
	m.paths.LinkUp(l)
	m.followAddresses()
	m.followDR(l)
	m.followRegion(l)
	for group := range l.Members.Groups() {
		m.MembershipChanged(l, group)
	}
}

// LinkDown implements tib.Mode.
func (m *Mode) LinkDown(l *tib.Link) {
	m.paths.LinkDown(l)
	for _, g := range m.groups.Values() {
		g.linkDown(l)
	}
	m.trees.LinkDown(l)
	m.followAddresses()
	m.followDR(l)
	m.followRegion(l)
}

// PathsChanged implements tib.Mode.
func (m *Mode) PathsChanged(within netip.Prefix) {
	m.paths.Changed(within)
	m.followAddresses()
}

// NeighborChanged implements tib.Mode.
func (m *Mode) NeighborChanged(l *tib.Link, n *neighbor.Neighbor, event neighbor.Event) {
	m.paths.NeighborChanged(l, n, event)
	m.asserts.NeighborChanged(l, n, event)
	m.trees.NeighborChanged(l, event)
	m.followDR(l)
}

// Receive implements tib.Part.
func (m *Mode) Receive(msg *tib.Message) bool {
	switch body := msg.Body.(type) {
	case *wire.Assert:
		return m.receiveAssert(msg, body)
	case *wire.Register:
		m.receiveRegister(msg, body)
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
	m.retry.Stop()
	m.releaseRanges(nil)
	for _, g := range m.groups.Values() {
		g.remove()
	}
	m.setAnycast(nil)
	m.trees.Configure(false, false)
}

// admit counts an entry that a neighbour or a host asks for, if there is room.
func (m *Mode) admit(asker *tib.LinkLog, k mfib.Key) bool {
	if m.FIB.Full() {
		asker.Refuse(tib.RouteLimit, netip.Addr{}, "no room for "+k.String())
		return false
	}
	m.FIB.Admit()
	return true
}

// only returns the set of a link, which may be nil.
func only(l *tib.Link) mfib.Set {
	if l == nil {
		return mfib.Set{}
	}
	return mfib.SetOf(l.Iface)
}
