package daemon

import "ramify/mfib"

// A fencedTable makes a handover exact. Once the engine has given up being DF on
// a link, no message leaves before the last copy for that link has, as
// pim.Env.Send promises. And a new DF forwards nothing that arrived before it
// took over.
type fencedTable struct {
	*mfib.Table
	plane   fences
	trees   [mfib.MaxTrees]mfib.Tree
	yielded bool
}

// fences are those of a dataplane.Plane.
type fences interface {
	Barrier()
	Drain(mfib.Set)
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
