package tib

import (
	"iter"
	"log/slog"
	"maps"
	"net/netip"
	"slices"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dirty"
	"ramify/pim/internal/joinprune"
	"ramify/pim/status"
)

// A Table is the forwarding table as the engine writes it.
type Table interface {
	Set(mfib.Key, mfib.Route) error
	Delete(mfib.Key)
	SetTree(mfib.TreeID, mfib.Tree)
	Usage(mfib.Key) mfib.Usage
}

// A FIB stands between the modes of both families and the table. It gives
// static routes their precedence, numbers the trees, and keeps the limit.
type FIB struct {
	// MaxRoutes is the number of entries at which the FIB is Full.
	MaxRoutes int
	// MaxFlows is how many of those may be flows: entries that no Join or
	// membership has asked for.
	MaxFlows int
	// Names has each interface's name, for descriptions.
	Names [mfib.MaxIfaces]string

	table   Table
	dirty   *dirty.Queue
	log     *Log
	static  map[mfib.Key]mfib.Route
	lengths []int // of the prefixes in static
	trees   [mfib.MaxTrees]bool
	entries int
	flows   int
}

// NewFIB returns a FIB over an empty table.
func NewFIB(table Table, c *clock.Clock, log *Log) *FIB {
	return &FIB{table: table, dirty: &c.Dirty, log: log}
}

// Usage returns the traffic that a route has accepted.
func (f *FIB) Usage(k mfib.Key) mfib.Usage { return f.table.Usage(k) }

// Sync returns when the table's readers follow all that has been written, and have
// counted what they forwarded before. A table without that method has no readers
// that run beside the engine.
func (f *FIB) Sync() {
	if t, ok := f.table.(interface{ Sync() }); ok {
		t.Sync()
	}
}

// Set installs a mode's route, unless a static route covers its key.
func (f *FIB) Set(k mfib.Key, r mfib.Route) {
	if f.Overridden(k) {
		f.Delete(k)
	} else {
		f.set(k, r)
	}
}

func (f *FIB) set(k mfib.Key, r mfib.Route) {
	if err := f.table.Set(k, r); err != nil {
		f.log.Limited("cannot install a route", slog.Any("route", k), slog.Any("error", err))
	}
}

// Delete removes a mode's route.
func (f *FIB) Delete(k mfib.Key) {
	if _, static := f.static[k]; !static {
		f.table.Delete(k)
	}
}

// Overridden reports whether a static route takes all the packets of a key.
func (f *FIB) Overridden(k mfib.Key) bool {
	for _, length := range f.lengths {
		if length > k.Groups.Bits() {
			break
		}
		groups := netip.PrefixFrom(k.Groups.Addr(), length).Masked()
		_, anySource := f.static[mfib.Key{Groups: groups}]
		_, sameSource := f.static[mfib.Key{Source: k.Source, Groups: groups}]
		if anySource || sameSource {
			return true
		}
	}
	return false
}

// Static returns the static routes. The caller must not change them.
func (f *FIB) Static() map[mfib.Key]mfib.Route { return f.static }

// SetStatic replaces the static routes. The modes must then install theirs again.
func (f *FIB) SetStatic(routes map[mfib.Key]mfib.Route) {
	old := f.static
	if maps.Equal(old, routes) {
		return
	}
	f.static, f.lengths = routes, nil
	for _, k := range slices.SortedFunc(maps.Keys(old), mfib.Key.Compare) {
		f.Delete(k) // first, to make room
	}
	for _, k := range slices.SortedFunc(maps.Keys(routes), mfib.Key.Compare) {
		f.lengths = append(f.lengths, k.Groups.Bits())
		f.set(k, routes[k])
	}
	slices.Sort(f.lengths)
	f.lengths = slices.Clone(slices.Compact(f.lengths))
}

// ReclaimTrees waits, if no tree is left, for those whose routes are on their way out.
func (f *FIB) ReclaimTrees() {
	if !slices.Contains(f.trees[1:], false) {
		f.dirty.Finish()
	}
}

// NewTree returns an unused tree, or NoTree if there is none.
func (f *FIB) NewTree() mfib.TreeID {
	id := mfib.TreeID(slices.Index(f.trees[1:], false) + 1)
	f.trees[id] = true
	return id
}

// SetTree installs a tree.
func (f *FIB) SetTree(id mfib.TreeID, t mfib.Tree) { f.table.SetTree(id, t) }

// FreeTree gives back a tree that no route follows any more.
func (f *FIB) FreeTree(id mfib.TreeID) { f.trees[id] = false }

// Describe begins the description of a route, given as it acts.
func (f *FIB) Describe(k mfib.Key, r mfib.Route) status.Route {
	usage := f.table.Usage(k)
	return status.Route{
		Source: k.Source, Groups: k.Groups,
		Accept: f.NamesOf(r.Accept), Out: f.NamesOf(r.Out),
		Packets: usage.Packets, Bytes: usage.Bytes,
	}
}

// NamesOf lists some interfaces.
func (f *FIB) NamesOf(s mfib.Set) []string {
	list := []string{}
	for i := range s.All() {
		list = append(list, f.Names[i])
	}
	return list
}

// Hosts describes the interfaces whose hosts have some state.
func (f *FIB) Hosts(on mfib.Set, state string) (list []status.Downstream) {
	for i := range on.All() {
		list = append(list, status.Downstream{Interface: f.Names[i], State: state})
	}
	return list
}

// Branches describes the interfaces of a downstream machine.
func (f *FIB) Branches(all iter.Seq[joinprune.Branch]) (list []status.Downstream) {
	for b := range all {
		list = append(list, status.Downstream{Interface: f.Names[b.Iface], State: b.State, Expires: status.SecondsOf(b.Expires)})
	}
	return list
}
