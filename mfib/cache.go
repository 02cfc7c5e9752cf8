package mfib

import "net/netip"

// A Cache applies some of a table's verdicts outside it, as a program in the kernel
// can. Its methods run on the writer's goroutine, where it may use a Reader of its
// own without Enter.
type Cache interface {
	// Changed follows each change of a key's route. A Match from before the change
	// serves for Add until it returns.
	Changed(Key)
	// TreeChanged follows SetTree.
	TreeChanged(TreeID)
	// Collect comes before the usage of some groups is read; the zero Prefix is all.
	Collect(groups netip.Prefix)
}

// SetCache gives the table a cache, or with nil none.
func (t *Table) SetCache(c Cache) {
	if t.cache = c; c == nil {
		t.cache = noCache{}
	}
}

type noCache struct{}

func (noCache) Changed(Key)          {}
func (noCache) TreeChanged(TreeID)   {}
func (noCache) Collect(netip.Prefix) {}

// Add is Count for the packets that a Cache has forwarded.
func (r *Reader) Add(m Match, u Usage) {
	r.usage[m.entry].Packets += u.Packets
	r.usage[m.entry].Bytes += u.Bytes
}

// Tree returns the tree that the route of a match follows.
func (r *Reader) Tree(m Match) TreeID { return r.table.routes[m.route].Tree }
