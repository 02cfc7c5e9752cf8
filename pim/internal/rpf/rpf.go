// Package rpf keeps the ways to the sources and RPs that the modes' entries depend on.
//
// The MRIB is asked once for an address, however many entries share it. Paths
// are indexed by address and by link, so a change of a route or of a neighbour
// reaches the entries behind it and no others.
//
// A Table belongs to the goroutine that advances the clock.
package rpf

import (
	"net/netip"
	"slices"
	"time"

	"github.com/tidwall/btree"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// lookupCost is what a lookup, a system call in the daemon, is worth in visits.
const lookupCost = 3

// A Dependent is an entry that follows a Path.
type Dependent interface {
	PathChanged()
	// NeighborRestarted says that the path's Neighbor has lost its state.
	NeighborRestarted(joinprune.Peer)
}

// A Path is the way to one address. Its Link is RPF_interface, and is nil for
// an RP that is this router. A source that is this router is on the link that has its address.
type Path struct {
	tib.Path
	Addr netip.Addr
	// Neighbor is NBR(Link, next hop). Without a gateway, the next hop is Addr.
	Neighbor joinprune.Peer

	source     bool
	dependents ordered.Set[Dependent]
}

// Direct is DirectlyConnected: the route leads onto a link, through no gateway.
func (p *Path) Direct() bool { return p.Link != nil && !p.Gateway.IsValid() }

// A Table holds the paths that have dependents. It is a tib.Part, which must
// hear of an event before the modes that use it.
type Table struct {
	router    *tib.Router
	byAddr    *btree.BTreeG[*Path]
	byLink    [mfib.MaxIfaces]ordered.Set[*Path]
	linkless  ordered.Set[*Path]
	secondary map[*neighbor.Neighbor][]netip.Addr // as the paths know them

	broken   int // how many of the paths have a Problem
	stranded clock.Timer
	patience time.Duration
}

// NewTable returns an empty table.
func NewTable(r *tib.Router) *Table {
	t := &Table{router: r, secondary: map[*neighbor.Neighbor][]netip.Addr{}}
	t.byAddr = btree.NewBTreeGOptions(func(a, b *Path) bool { return a.Addr.Less(b.Addr) || a.Addr == b.Addr && !a.source && b.source }, btree.Options{NoLocks: true})
	return t
}

// OnStranded has tell hear, some time after that may have changed, whether there are
// paths and all have a Problem.
func (t *Table) OnStranded(after time.Duration, tell func(stranded bool)) {
	t.patience = after
	t.stranded.Init(t.router.Clock, func() { tell(t.broken > 0 && t.broken == t.byAddr.Len()) })
}

// count keeps broken, as a path comes or goes.
func (t *Table) count(p *Path, by int) {
	if p.Problem != "" {
		t.broken += by
	}
	if t.patience > 0 && (t.broken > 0 || p.Problem != "") {
		t.stranded.Lower(t.patience)
	}
}

// Follow returns the path to an address, and keeps it current until Leave. The
// zero address has a path that leads nowhere.
func (t *Table) Follow(addr netip.Addr, d Dependent) *Path { return t.follow(&Path{Addr: addr}, d) }

// FollowSource is Follow for a source.
func (t *Table) FollowSource(addr netip.Addr, d Dependent) *Path {
	return t.follow(&Path{Addr: addr, source: true}, d)
}

func (t *Table) follow(p *Path, d Dependent) *Path {
	if !p.Addr.IsValid() {
		p.Metric = wire.InfiniteMetric()
		return p
	}
	if known, ok := t.byAddr.Get(p); ok {
		p = known
		t.leaveDeadLink(p)
	} else {
		t.byAddr.Set(p)
		t.index(p, true)
		t.refresh(p)
	}
	p.dependents.Add(d)
	return p
}

// Leave undoes a Follow.
func (t *Table) Leave(p *Path, d Dependent) {
	if p.dependents.Delete(d); p.dependents.Len() == 0 && p.Addr.IsValid() {
		t.byAddr.Delete(p)
		t.index(p, false)
		t.count(p, -1)
	}
}

// PathsChanged has the paths within a prefix looked up again.
func (t *Table) PathsChanged(within netip.Prefix) {
	q, next := t.router.Dirty(), &Path{Addr: within.Masked().Addr()}
	step := func() (more bool) {
		var found *Path
		t.byAddr.Ascend(next, func(p *Path) bool { found = p; return false })
		if more = next.Addr.IsValid() && found != nil && within.Contains(found.Addr); more {
			if next.Addr, next.source = found.Addr, !found.source; found.source {
				next.Addr = found.Addr.Next()
			}
			t.refresh(found)
		}
		return more
	}
	for step() {
		if q.Spend(1); q.Spent() {
			q.Add(dirty.Cause(within.String()), t.byAddr, func() dirty.Step { return step })
			return
		}
	}
}

// LinkUp looks again at the paths that may lead through a new link.
func (t *Table) LinkUp(l *tib.Link) {
	dirty.Each(t.router.Dirty(), dirty.Cause("up "+l.Name), &t.linkless, func(p *Path) {
		if p.Interface == l.Name || p.Interface == "" {
			t.refresh(p)
		}
	})
	for _, subnet := range l.Prefixes {
		t.PathsChanged(subnet)
	}
}

// LinkDown takes every path off a link.
func (t *Table) LinkDown(l *tib.Link) {
	for _, n := range l.Neighbors() {
		delete(t.secondary, n)
	}
	t.eachVia(l, "down", t.leaveDeadLink)
}

func (t *Table) leaveDeadLink(p *Path) {
	if p.Link != nil && !t.router.Up(p.Link) {
		t.refresh(p)
	}
}

// NeighborChanged follows a link's neighbours and their secondary addresses.
func (t *Table) NeighborChanged(l *tib.Link, n *neighbor.Neighbor, event neighbor.Event) {
	if event == neighbor.Refreshed && slices.Equal(t.secondary[n], n.Secondary) {
		return
	}
	if t.secondary[n] = slices.Clone(n.Secondary); event == neighbor.Down {
		delete(t.secondary, n)
	}
	// The entries may have yet to hear that it had gone.
	returned := event == neighbor.Up && !t.router.Dirty().Empty()
	t.eachVia(l, "neighbors", func(p *Path) { t.set(p, p.Path) })
	if peer := l.Peer(n.Addr); event == neighbor.Restarted || returned {
		t.eachVia(l, dirty.Cause("restart of "+n.Addr.String()), func(p *Path) {
			if t.set(p, p.Path); p.Neighbor == peer {
				dirty.Each(t.router.Dirty(), "restart", &p.dependents, func(d Dependent) { d.NeighborRestarted(peer) })
			}
		})
	}
}

// Touch tells the dependents of the paths through a link to look again.
func (t *Table) Touch(l *tib.Link) { t.eachVia(l, "touch", t.notify) }

func (t *Table) eachVia(l *tib.Link, cause dirty.Cause, visit func(*Path)) {
	dirty.Each(t.router.Dirty(), cause, &t.byLink[l.Iface], visit)
}

// Receive implements tib.Part.
func (*Table) Receive(*tib.Message) bool { return false }

// Stop implements tib.Part.
func (t *Table) Stop() { t.patience = 0; t.stranded.Stop() }

func (t *Table) refresh(p *Path) {
	t.router.Dirty().Spend(lookupCost)
	path := t.router.Path(p.Addr)
	if path.Local && !p.source {
		path.Link = nil
	} else if path.Local && path.Link == nil {
		path.Link = t.holder(p.Addr)
	}
	t.set(p, path)
}

// holder returns the first link that has an address of this router, or nil.
func (t *Table) holder(addr netip.Addr) *tib.Link {
	for l := range t.router.Links() {
		if slices.ContainsFunc(l.Prefixes, func(p netip.Prefix) bool { return p.Addr() == addr }) {
			return l
		}
	}
	return nil
}

func (t *Table) set(p *Path, path tib.Path) {
	peer := nextHop(path, p.Addr)
	if path == p.Path && peer == p.Neighbor {
		return
	}
	if path.Link != p.Link {
		t.index(p, false)
		p.Link = path.Link
		t.index(p, true)
	}
	t.count(p, -1)
	p.Path, p.Neighbor = path, peer
	t.count(p, 1)
	t.notify(p)
}

func (t *Table) index(p *Path, present bool) {
	if p.Link != nil {
		t.byLink[p.Link.Iface].Keep(p, present)
	} else {
		t.linkless.Keep(p, present)
	}
}

func (t *Table) notify(p *Path) {
	dirty.Each(t.router.Dirty(), "path", &p.dependents, Dependent.PathChanged)
}

func nextHop(path tib.Path, to netip.Addr) joinprune.Peer {
	if l := path.Link; l != nil && !path.Local {
		if n := l.NextHop(path.Gateway, to); n != nil {
			return l.Peer(n.Addr)
		}
	}
	return joinprune.Peer{}
}
