package ump

import (
	"log/slog"
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/joinprune"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/rpf"
)

// A root is an RP, with the groups that map to it.
type root struct {
	m      *Mode
	path   *rpf.Path
	groups ordered.Set[*group]
	// retired says that no range has the root. It lasts until its last group has gone.
	retired bool

	usual      *tree                          // through the RPF neighbour
	viaWinners ordered.Map[netip.Addr, *tree] // through other routers of its link, which have won Asserts
}

// ensureRoot returns nil if the table has no tree left.
func (m *Mode) ensureRoot(rp netip.Addr) *root {
	if r := m.roots.Get(rp); r != nil {
		return r
	}
	m.FIB.ReclaimTrees()
	r := &root{m: m}
	if r.usual = r.newTree(netip.Addr{}); r.usual == nil {
		m.Log.Limited("too many RPs; ignoring one", slog.Any("rp", rp))
		return nil
	}
	r.path = m.paths.Follow(rp, r)
	m.roots.Set(rp, r)
	return r
}

// retain drops the groups that map elsewhere, and the root itself unless it is needed.
func (r *root) retain(needed bool) {
	if r.retired = !needed; r.retired {
		r.m.roots.Delete(r.path.Addr)
		r.collect()
	}
	dirty.Each(r.m.Dirty(), "release", &r.groups, (*group).release)
}

func (r *root) collect() {
	if r.retired && r.groups.Len() == 0 {
		r.usual.free()
		r.m.paths.Leave(r.path, r)
	}
}

// publish brings the trees up to date, and reports whether any has changed.
func (r *root) publish() (changed bool) {
	for _, t := range append(r.viaWinners.Values(), r.usual) {
		changed = t.publish() || changed
	}
	return changed
}

// update derives every route again.
func (r *root) update() {
	r.m.ranges.Install()
	dirty.Each(r.m.Dirty(), "update", &r.groups, (*group).update)
}

// rpfSet returns the RPF interface, if there is one.
func (r *root) rpfSet() mfib.Set {
	if r.path.Link == nil {
		return mfib.Set{}
	}
	return mfib.SetOf(r.path.Link.Iface)
}

// PathChanged implements rpf.Dependent. It ends the Asserts, which were decided by
// the old metric: a winner's new route may lead through a router that follows it.
func (r *root) PathChanged() {
	r.publish()
	r.m.ranges.Install()
	dirty.Each(r.m.Dirty(), "path", &r.groups, func(g *group) {
		g.asserts.Stop()
		g.update()
	})
}

// NeighborRestarted implements rpf.Dependent.
func (r *root) NeighborRestarted(p joinprune.Peer) {
	dirty.Each(r.m.Dirty(), "restart", &r.groups, func(g *group) { g.upstream.Override(p) })
}
