package membership

import (
	"maps"
	"net/netip"
	"slices"

	"ramify/pim/internal/clock"
)

// A Join is a membership that the operator has configured.
type Join struct {
	Group  netip.Addr
	Source netip.Addr // zero for all
}

// A staticGroup is what the Joins of a group want. It counts as one more host,
// which never leaves.
type staticGroup struct {
	addr    netip.Addr
	filter  Filter
	created clock.Time
}

// SetStatic replaces the Joins, and tells the Owner of the groups that differ.
// They count against no limit.
func (m *Machine) SetStatic(joins []Join) {
	if slices.Equal(joins, m.joins) {
		return
	}
	m.joins = joins
	filters := FiltersOf(joins)
	for s := range m.static.All() {
		if !filters[s.addr].Any() {
			filters[s.addr] = Filter{}
		}
	}
	for _, group := range slices.SortedFunc(maps.Keys(filters), netip.Addr.Compare) {
		s, wanted := m.static.Get(group), filters[group]
		if !s.filter.Any() {
			s.addr, s.created = group, m.clock.Now()
		}
		if s.filter.Equal(wanted) {
			continue
		}
		s.filter = wanted
		if m.static.Set(group, s); !wanted.Any() {
			m.static.Delete(group)
		}
		m.owner.MembershipChanged(group, nil)
	}
}

// FiltersOf returns what some Joins want of each group.
func FiltersOf(joins []Join) map[netip.Addr]Filter {
	filters := map[netip.Addr]Filter{}
	for _, j := range joins {
		filters[j.Group] = Filter{Sources: append(filters[j.Group].Sources, j.Source)}
	}
	for group, f := range filters {
		if slices.SortFunc(f.Sources, netip.Addr.Compare); f.Sources[0].IsValid() {
			filters[group] = Filter{Sources: slices.Compact(f.Sources)}
		} else {
			filters[group] = Filter{Exclude: true}
		}
	}
	return filters
}
