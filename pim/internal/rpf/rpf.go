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
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// A lookup is a system call in the daemon. After a change of many routes they
// are made in batches, and packets and timers have their turn in between.
const (
	batch       = 512
	batchPeriod = time.Millisecond
)

// A Dependent is an entry that follows a Path.
type Dependent interface {
	PathChanged()
	// NeighborRestarted says that the path's Neighbor has lost its state.
	NeighborRestarted(joinprune.Peer)
}

// A Path is the way to one address. Its Link is RPF_interface, and is nil for
// an address of this router.
type Path struct {
	tib.Path
	Addr netip.Addr
	// Neighbor is NBR(Link, next hop). Without a gateway, the next hop is Addr.
	Neighbor joinprune.Peer

	dependents ordered.Set[Dependent]
	stale      bool
}

// Direct is DirectlyConnected: the route leads onto a link, through no gateway.
func (p *Path) Direct() bool { return p.Link != nil && !p.Gateway.IsValid() }

// A Table holds the paths that have dependents. It is a tib.Part, which must
// hear of an event before the modes that use it.
type Table struct {
	router    *tib.Router
	byAddr    *btree.BTreeG[*Path]
	byLink    [mfib.MaxIfaces]ordered.Set[*Path]
	secondary map[*neighbor.Neighbor][]netip.Addr // as the paths know them

	stale []*Path
	timer clock.Timer // runs while any are stale
}

// NewTable returns an empty table.
func NewTable(r *tib.Router) *Table {
	t := &Table{router: r, secondary: map[*neighbor.Neighbor][]netip.Addr{}}
	t.byAddr = btree.NewBTreeGOptions(func(a, b *Path) bool { return a.Addr.Less(b.Addr) }, btree.Options{NoLocks: true})
	t.timer.Init(r.Clock, t.refreshBatch)
	return t
}

// Follow returns the path to an address, and keeps it current until Leave. The
// zero address has a path that leads nowhere.
func (t *Table) Follow(addr netip.Addr, d Dependent) *Path {
	p := &Path{Addr: addr}
	if !addr.IsValid() {
		p.Metric = wire.InfiniteMetric()
		return p
	}
	if known, ok := t.byAddr.Get(p); ok {
		p = known
	} else {
		t.byAddr.Set(p)
		t.refresh(p)
	}
	p.dependents.Add(d)
	return p
}

// Leave undoes a Follow.
func (t *Table) Leave(p *Path, d Dependent) {
	if p.dependents.Delete(d); p.dependents.Len() == 0 {
		t.byAddr.Delete(p)
		t.index(p, false)
		p.stale = false
	}
}

// PathsChanged has the paths within a prefix looked up again.
func (t *Table) PathsChanged(within netip.Prefix) {
	t.byAddr.Ascend(&Path{Addr: within.Masked().Addr()}, func(p *Path) bool {
		inside := within.Contains(p.Addr)
		if inside && !p.stale {
			p.stale, t.stale = true, append(t.stale, p)
		}
		return inside
	})
	if !t.timer.Running() {
		t.refreshBatch()
	}
}

// LinkUp looks again at the paths that may lead through a new link.
func (t *Table) LinkUp(l *tib.Link) { t.PathsChanged(netip.PrefixFrom(l.Self(), 0)) }

// LinkDown takes every path off a link before it returns.
func (t *Table) LinkDown(l *tib.Link) {
	for _, n := range l.Neighbors() {
		delete(t.secondary, n)
	}
	for p := range t.byLink[l.Iface].All() {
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
	for p := range t.byLink[l.Iface].All() {
		t.set(p, p.Path)
		if event == neighbor.Restarted && p.Neighbor == l.Peer(n.Addr) {
			for d := range p.dependents.All() {
				d.NeighborRestarted(p.Neighbor)
			}
		}
	}
}

// Receive implements tib.Part.
func (*Table) Receive(*tib.Message) bool { return false }

// Stop implements tib.Part.
func (*Table) Stop() {}

// Touch tells the dependents of the paths through a link to look again.
func (t *Table) Touch(l *tib.Link) {
	for p := range t.byLink[l.Iface].All() {
		p.notify()
	}
}

func (t *Table) refreshBatch() {
	n := min(batch, len(t.stale))
	for _, p := range t.stale[:n] {
		if p.stale {
			t.refresh(p)
		}
	}
	if t.stale = t.stale[n:]; len(t.stale) > 0 {
		t.timer.Set(batchPeriod)
	} else {
		t.stale = nil
	}
}

func (t *Table) refresh(p *Path) {
	p.stale = false
	path := t.router.Path(p.Addr)
	if path.Local {
		path.Link = nil
	}
	t.set(p, path)
}

func (t *Table) set(p *Path, path tib.Path) {
	peer := nextHop(path, p.Addr)
	if path == p.Path && peer == p.Neighbor {
		return
	}
	t.index(p, false)
	p.Path, p.Neighbor = path, peer
	t.index(p, true)
	p.notify()
}

func (t *Table) index(p *Path, present bool) {
	if p.Link != nil {
		t.byLink[p.Link.Iface].Keep(p, present)
	}
}

func (p *Path) notify() {
	for d := range p.dependents.All() {
		d.PathChanged()
	}
}

// nextHop finds the neighbour that has a path's next hop among its addresses. A
// gateway of the other family may be in no Hello; if the link has one
// neighbour, that is taken to be it.
func nextHop(path tib.Path, to netip.Addr) joinprune.Peer {
	l, hop := path.Link, path.Gateway
	if l == nil {
		return joinprune.Peer{}
	}
	if !hop.IsValid() {
		hop = to
	}
	if n := l.NBR(hop); n != nil {
		return l.Peer(n.Addr)
	}
	if all := l.Neighbors(); len(all) == 1 && hop.Is4() != to.Is4() {
		return l.Peer(all[0].Addr)
	}
	return joinprune.Peer{}
}
