package joinprune

import (
	"net/netip"
	"slices"

	"ramify/pim/wire"
)

// A waitingSet is a group set in the outbox, with its lists in order. An insertion
// into a long list would move most of it, so a large set saves its changes up
// and merges them in one pass.
type waitingSet struct {
	wire.GroupSet
	upstream netip.Addr
	form     form
	changes  []change // oldest first
	asked    bool     // it is in that queue
}

// A change leaves a source in one of the lists, or in neither.
type change struct {
	source      wire.Source
	join, prune bool
}

// largeSet is the size from which changes are saved up.
const largeSet = 64

func (w *waitingSet) size() int { return sizeOf(&w.GroupSet) + len(w.changes) }

func sizeOf(set *wire.GroupSet) int { return len(set.Joins) + len(set.Prunes) }

// amend puts an entry in the set, in place of those that it overrules.
func (w *waitingSet) amend(a Action, source wire.Source) {
	if source.Wildcard { // it starts the shared tree's sources afresh
		w.settle()
		w.Prunes = slices.DeleteFunc(w.Prunes, isRPT)
		if a == Join {
			w.Joins = slices.DeleteFunc(w.Joins, isRPT)
		}
	}
	implied := isRPT(source) && joinsShared(&w.GroupSet) // by the Join(*,G) (RFC 7761 4.9.5.1)
	w.apply(change{source: source, join: a == Join && !implied, prune: a == Prune})
}

// apply acts at once on a (*,G), since the meaning of later changes depends on it.
func (w *waitingSet) apply(c change) {
	if w.size() >= largeSet && !c.source.Wildcard {
		w.changes = append(w.changes, c)
		return
	}
	w.Joins, w.Prunes = keep(w.Joins, c.source, c.join), keep(w.Prunes, c.source, c.prune)
}

func keep(list []wire.Source, s wire.Source, wanted bool) []wire.Source {
	switch i, found := slices.BinarySearchFunc(list, s, compareSources); {
	case wanted && !found:
		return slices.Insert(list, i, s)
	case !wanted && found:
		return slices.Delete(list, i, i+1)
	}
	return list
}

// settle brings the lists up to date.
func (w *waitingSet) settle() {
	if len(w.changes) == 0 {
		return
	}
	slices.SortStableFunc(w.changes, func(a, b change) int { return compareSources(a.source, b.source) })
	w.Joins = merge(w.Joins, w.changes, func(c change) bool { return c.join })
	w.Prunes = merge(w.Prunes, w.changes, func(c change) bool { return c.prune })
	w.changes = nil
}

// merge returns a list after some sorted changes. Of those to one source, the last counts.
func merge(list []wire.Source, changes []change, wanted func(change) bool) (merged []wire.Source) {
	for n, c := range changes {
		if n+1 < len(changes) && compareSources(c.source, changes[n+1].source) == 0 {
			continue
		}
		i, found := slices.BinarySearchFunc(list, c.source, compareSources)
		if merged, list = append(merged, list[:i]...), list[i:]; found {
			list = list[1:]
		}
		if wanted(c) {
			merged = append(merged, c.source)
		}
	}
	return append(merged, list...)
}
