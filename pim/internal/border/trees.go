package border

import (
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/rpf"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/status"
	"ramify/pim/wire"
)

var allGroups = [inet.Families]netip.Prefix{netip.MustParsePrefix("224.0.0.0/4"), netip.MustParsePrefix("ff00::/8")}

// Wildcard reports whether a group set is the one that lists (*,*,RP) entries (4.9.5.1).
func Wildcard(set *wire.GroupSet) bool { return slices.Contains(allGroups[:], set.Group.Prefix) }

// An Owner is the mode whose groups inherit from Trees. It hears only of the
// RPs that are in force.
type Owner interface {
	// TreeChanged says that Trees.Of has a new answer.
	TreeChanged(rp netip.Addr)
	// TreeGained says that a router of a link may be new to an RP's tree. It
	// knows nothing of the link's Asserts and (S,G,rpt) Prunes.
	TreeGained(rp netip.Addr, l *tib.Link)
}

// A Branch is what the groups of one RP inherit. The zero value is nothing.
type Branch struct {
	Joins  mfib.Set // joins(*,*,RP)
	Joined bool     // JoinDesired(*,*,RP)
}

// Trees is the (*,*,RP) state (4.1.2) of one family. It has no routes.
type Trees struct {
	router *tib.Router
	paths  *rpf.Table // the owner's, who keeps it current
	owner  Owner

	byRP     ordered.Map[netip.Addr, *tree]
	rps      []netip.Addr // those in force, in order; none while it is off
	on       bool
	receiver bool // this router wants all groups, for its region
}

// A tree is the machines of 4.5.1 and 4.5.5 for one RP.
type tree struct {
	trees    *Trees
	rp       *rpf.Path
	since    clock.Time
	joins    joinprune.Downstream
	upstream joinprune.Upstream
	branch   Branch // as of the last update
}

// NewTrees returns Trees that are off.
func NewTrees(r *tib.Router, paths *rpf.Table, o Owner) *Trees {
	return &Trees{router: r, paths: paths, owner: o}
}

// Configure follows the RPs that are in force. A receiver joins the tree of each.
func (ts *Trees) Configure(on, receiver bool) {
	ts.on, ts.receiver, ts.rps = on, receiver, nil
	if on {
		ts.rps = ts.router.RPs.RPs(Crosses)
	}
	for _, rp := range ts.rps {
		if receiver && ts.byRP.Get(rp) == nil {
			ts.newTree(rp)
		}
	}
	for _, t := range ts.byRP.Values() {
		if !on {
			t.joins.Stop()
		}
		t.update()
	}
}

// Of returns what the groups of an RP inherit.
func (ts *Trees) Of(rp netip.Addr) Branch {
	if t := ts.byRP.Get(rp); t != nil && ts.inForce(rp) {
		return t.branch
	}
	return Branch{}
}

// Active reports whether any group inherits anything.
func (ts *Trees) Active() bool {
	return slices.ContainsFunc(ts.rps, func(rp netip.Addr) bool { return ts.byRP.Get(rp) != nil })
}

func (ts *Trees) inForce(rp netip.Addr) bool {
	_, found := slices.BinarySearchFunc(ts.rps, rp, netip.Addr.Compare)
	return found
}

// JoinPrune takes a Wildcard group set, whoever it is meant for.
func (ts *Trees) JoinPrune(l *tib.Link, from netip.Addr, m *wire.JoinPrune, set *wire.GroupSet) {
	switch {
	case !l.Addressed(m):
		ts.see(l.Peer(m.Upstream), m.Holdtime, set)
	case !ts.on || l.DenseRegion:
		l.Log.Refuse(tib.NotEnabled, from, "a (*,*,RP) entry needs border_routers = true in [sparse], and a link outside the dense region")
	default:
		for _, e := range set.Joins {
			if acceptable(l, from, e) {
				ts.join(l, from, e.Addr, m.Holdtime)
			}
		}
		for _, e := range set.Prunes {
			if t := ts.byRP.Get(e.Addr); acceptable(l, from, e) && t != nil {
				t.joins.Prune(l.JoinPrune)
			}
		}
	}
}

func namesRP(e wire.Source) bool { return e.Wildcard && e.RPT && rpset.Usable(e.Addr) }

func acceptable(l *tib.Link, from netip.Addr, e wire.Source) bool {
	if !namesRP(e) {
		l.Log.Refuse(tib.Malformed, from, "it lists "+e.Addr.String()+" for all groups, but not as an RP")
	}
	return namesRP(e)
}

// join is a Join that is meant for this router. It counts for an RP that is not
// in force too, since this router may be the last to learn of it.
func (ts *Trees) join(l *tib.Link, from, rp netip.Addr, holdtime wire.Holdtime) {
	t := ts.byRP.Get(rp)
	if t == nil && ts.router.FIB.Full() {
		l.Log.Refuse(tib.RouteLimit, from, "no room for (*,*,"+rp.String()+")")
		return
	}
	if t == nil {
		t = ts.newTree(rp)
	}
	gained := !t.branch.Joins.Has(l.Iface)
	t.joins.Extend(t, l.JoinPrune, holdtime)
	if t.update(); gained && ts.inForce(rp) {
		ts.owner.TreeGained(rp, l)
	}
}

// see shows the upstream machines a group set for another router.
func (ts *Trees) see(to joinprune.Peer, holdtime wire.Holdtime, set *wire.GroupSet) {
	for _, e := range set.Joins {
		if t := ts.byRP.Get(e.Addr); t != nil && namesRP(e) {
			t.upstream.SeeJoin(to, holdtime)
		}
	}
	for _, e := range set.Prunes {
		if t := ts.byRP.Get(e.Addr); t != nil && namesRP(e) {
			t.upstream.Override(to)
		}
	}
}

// NeighborChanged follows the routers of a link. One that is new there, or has
// restarted, may join where the link is joined already.
func (ts *Trees) NeighborChanged(l *tib.Link, event neighbor.Event) {
	for _, rp := range ts.rps {
		if (event == neighbor.Up || event == neighbor.Restarted) && ts.Of(rp).Joins.Has(l.Iface) {
			ts.owner.TreeGained(rp, l)
		}
	}
}

// LinkDown moves a link to NoInfo.
func (ts *Trees) LinkDown(l *tib.Link) {
	for _, t := range ts.byRP.Values() {
		t.joins.Clear(l.Iface)
		t.update()
	}
}

// Describe returns the state for an RP, or nil if there is none.
func (ts *Trees) Describe(rp netip.Addr) *status.RPTree {
	t := ts.byRP.Get(rp)
	if t == nil {
		return nil
	}
	return &status.RPTree{
		Upstream: t.upstream.Peer().Addr, Border: ts.receiver, Downstream: ts.router.FIB.Branches(t.joins.Branches()),
		Uptime: status.SecondsOf(ts.router.Clock.Since(t.since)),
	}
}

// newTree makes state that needs an update.
func (ts *Trees) newTree(rp netip.Addr) *tree {
	t := &tree{trees: ts, since: ts.router.Clock.Now()}
	t.rp = ts.paths.Follow(rp, t)
	t.upstream.Init(ts.router.Clock, t)
	ts.byRP.Set(rp, t)
	ts.router.FIB.Admit()
	return t
}

// update derives the upstream state, and removes a tree that nobody wants.
func (t *tree) update() {
	ts, rp, old := t.trees, t.rp.Addr, t.branch
	joins, nextHop := t.joins.Joins(), t.rp.Neighbor
	t.branch = Branch{Joins: joins, Joined: !joins.Empty() || ts.receiver && ts.inForce(rp)}
	if l := t.rp.Link; l != nil && l.DenseRegion {
		nextHop = joinprune.Peer{}
	}
	if t.upstream.Update(t.branch.Joined, nextHop); !t.branch.Joined {
		ts.paths.Leave(t.rp, t)
		ts.byRP.Delete(rp)
		ts.router.FIB.Dismiss(nil)
	}
	if t.branch != old && ts.inForce(rp) {
		ts.owner.TreeChanged(rp)
	}
}

// Send implements joinprune.Entry.
func (t *tree) Send(to joinprune.Peer, a joinprune.Action) {
	groups := wire.Group{Prefix: allGroups[inet.FamilyOf(t.rp.Addr)]}
	to.Send(a, groups, wire.Source{Addr: t.rp.Addr, Sparse: true, Wildcard: true, RPT: true})
}

// TimedOut implements joinprune.Entry.
func (t *tree) TimedOut() { t.update() }

// PathChanged implements rpf.Dependent.
func (t *tree) PathChanged() { t.update() }

// NeighborRestarted implements rpf.Dependent.
func (t *tree) NeighborRestarted(p joinprune.Peer) { t.upstream.Override(p) }
