package tib

import (
	"iter"
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/rpset"
)

// A Range is a mapping that has a route, for those of its groups that have no state.
type Range struct {
	rpset.Mapping
	Since clock.Time
}

// Key returns that of the range's route.
func (r *Range) Key() mfib.Key { return mfib.Key{Groups: r.Groups} }

// A RangeOwner is the mode of some Ranges.
type RangeOwner interface {
	RangeRoute(*Range) mfib.Route
	// HasGroupRoute reports whether a group has a (*,G) route. That takes the key,
	// and the place, of a range that is this one group.
	HasGroupRoute(group netip.Addr) bool
}

// Ranges are the ranges of one mode.
type Ranges struct {
	router   *Router
	owner    RangeOwner
	byPrefix ordered.Map[netip.Prefix, *Range]
}

// NewRanges returns an empty set.
func NewRanges(r *Router, o RangeOwner) *Ranges { return &Ranges{router: r, owner: o} }

// Len returns the number of ranges.
func (rs *Ranges) Len() int { return rs.byPrefix.Len() }

// Retain removes the ranges that are not among some mappings, with the same RP or,
// unless sameRP, with any.
func (rs *Ranges) Retain(mappings []rpset.Mapping, sameRP bool) {
	wanted := make(map[netip.Prefix]netip.Addr, len(mappings))
	for _, m := range mappings {
		wanted[m.Groups] = m.RP
	}
	for _, r := range rs.byPrefix.Values() {
		if rp, ok := wanted[r.Groups]; !ok || sameRP && rp != r.RP {
			rs.byPrefix.Delete(r.Groups)
			rs.router.FIB.Delete(r.Key())
			rs.router.FIB.Dismiss(nil)
		}
	}
}

// Clear removes all the ranges.
func (rs *Ranges) Clear() { rs.Retain(nil, false) }

// Claim adds the range of each mapping, or brings it up to date, and installs its route.
func (rs *Ranges) Claim(mappings ...rpset.Mapping) {
	for _, m := range mappings {
		r := rs.byPrefix.Get(m.Groups)
		if r == nil {
			if m.Groups.IsSingleIP() {
				rs.router.Settle(m.Groups.Addr()) // whose route has the same key
			}
			r = &Range{Since: rs.router.Clock.Now()}
			rs.byPrefix.Set(m.Groups, r)
			rs.router.FIB.Admit()
		}
		r.Mapping = m
		rs.install(r)
	}
}

// Install derives every range's route again.
func (rs *Ranges) Install() {
	for _, r := range rs.byPrefix.Values() {
		rs.install(r)
	}
}

func (rs *Ranges) install(r *Range) {
	if !rs.shadowed(r) {
		rs.router.FIB.Set(r.Key(), rs.owner.RangeRoute(r))
	}
}

func (rs *Ranges) shadowed(r *Range) bool {
	return r.Groups.IsSingleIP() && rs.owner.HasGroupRoute(r.Groups.Addr())
}

// DeleteGroupRoute removes the route of a group that has lost its (*,G) state, and
// gives the key back to a range that is this one group.
func (rs *Ranges) DeleteGroupRoute(k mfib.Key) {
	if r := rs.At(k); r != nil {
		rs.install(r)
	} else {
		rs.router.FIB.Delete(k)
	}
}

// At returns the range that has a key, or nil.
func (rs *Ranges) At(k mfib.Key) *Range {
	if k.Source.IsValid() {
		return nil
	}
	return rs.byPrefix.Get(k.Groups)
}

// Keys yields those of the ranges whose routes are in the table.
func (rs *Ranges) Keys() iter.Seq[mfib.Key] {
	return func(yield func(mfib.Key) bool) {
		for _, r := range rs.byPrefix.Values() {
			if !rs.shadowed(r) && !yield(r.Key()) {
				return
			}
		}
	}
}
