package learned

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"ramify/pim/internal/ordered"
)

// The limits of a Quota.
const (
	MaxEntries = 4096
	MaxRPs     = 500 // both families' together leave some of the mfib.MaxTrees
)

// A Quota bounds the entries of some tables, and the RPs that they name. The zero
// value admits no RP.
type Quota struct {
	maxRPs  int
	entries int
	byRP    map[netip.Addr]*ordered.Map[*Entry, *Entry]
}

// SetMaxRPs sets the limit on RPs. It ends the entries of those beyond it, the
// highest addresses first, and returns the number of such RPs.
func (q *Quota) SetMaxRPs(limit int) (evicted int) {
	q.maxRPs = limit
	if len(q.byRP) <= limit {
		return 0
	}
	excess := slices.SortedFunc(maps.Keys(q.byRP), netip.Addr.Compare)[limit:]
	for _, rp := range excess {
		for _, l := range q.byRP[rp].Values() {
			l.end()
		}
	}
	return len(excess)
}

// NoRoom says why a range was refused.
func (q *Quota) NoRoom(groups netip.Prefix) string {
	return fmt.Sprintf("no room for %v, with %d of %d mappings and %d of %d RPs held", groups, q.entries, MaxEntries, len(q.byRP), q.maxRPs)
}

func (q *Quota) admits(rp netip.Addr) bool {
	return q.entries < MaxEntries && (!rp.IsValid() || q.byRP[rp] != nil || len(q.byRP) < q.maxRPs)
}

func (q *Quota) add(l *Entry) {
	if q.entries++; !l.RP.IsValid() {
		return
	}
	if q.byRP == nil {
		q.byRP = map[netip.Addr]*ordered.Map[*Entry, *Entry]{}
	}
	if q.byRP[l.RP] == nil {
		q.byRP[l.RP] = new(ordered.Map[*Entry, *Entry])
	}
	q.byRP[l.RP].Set(l, l)
}

func (q *Quota) remove(l *Entry) {
	if q.entries--; !l.RP.IsValid() {
		return
	}
	if q.byRP[l.RP].Delete(l); q.byRP[l.RP].Len() == 0 {
		delete(q.byRP, l.RP)
	}
}
