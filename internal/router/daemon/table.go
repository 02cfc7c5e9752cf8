package daemon

import (
	"cmp"

	"ramify/internal/packet/inet"
	"ramify/mfib"
)

// A fencedTable makes a handover exact. Once the engine has given up being DF on
// a link, no message leaves before the last copy for that link has, as
// pim.Env.Send promises. And a new DF forwards nothing that arrived before it
// took over.
type fencedTable struct {
	*mfib.Table
	plane   fences
	trees   [mfib.MaxTrees]mfib.Tree
	yielded bool

	channels channels
	// changed, while somebody debugs, hears of each route that comes, changes or goes.
	changed func(k mfib.Key, before, after *mfib.Route)
}

// fences are those of a dataplane.Plane.
type fences interface {
	Barrier()
	Drain(mfib.Set)
}

// Set implements pim.Table.
func (t *fencedTable) Set(k mfib.Key, r mfib.Route) error {
	defer t.watch(k)()
	t.channels.add(k)
	return t.Table.Set(k, r)
}

// Delete implements pim.Table.
func (t *fencedTable) Delete(k mfib.Key) {
	defer t.watch(k)()
	t.channels.remove(t.Table, k)
	t.Table.Delete(k)
}

// watch returns what to call after a write.
func (t *fencedTable) watch(k mfib.Key) (written func()) {
	if t.changed == nil {
		return func() {}
	}
	read := func() *mfib.Route {
		if r, exists := routeAt(t.Table, k); exists {
			return &r
		}
		return nil
	}
	before := read()
	return func() { t.changed(k, before, read()) }
}

// routeAt returns the interfaces of a route, as its tree now stands.
func routeAt(t *mfib.Table, k mfib.Key) (r mfib.Route, exists bool) {
	group := k.Groups.Addr()
	best, accept, out, _ := t.Best(cmp.Or(k.Source, inet.FamilyOf(group).Everywhere().Addr()), group)
	if best != k {
		return r, false
	}
	return mfib.Route{Accept: accept, Out: out}, true
}

// SetTree implements pim.Table.
func (t *fencedTable) SetTree(id mfib.TreeID, tree mfib.Tree) {
	old := t.trees[id]
	t.plane.Drain(tree.DF.Minus(old.DF).Union(tree.RPF.Minus(old.RPF)))
	t.Table.SetTree(id, tree)
	t.yielded = t.yielded || !old.DF.Minus(tree.DF).Empty()
	t.trees[id] = tree
}

// settle waits for the workers, if they may still be acting as DF where the
// engine no longer is.
func (t *fencedTable) settle() {
	if t.yielded {
		t.plane.Barrier()
		t.yielded = false
	}
}
