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
	sources := map[netip.Addr][]netip.Addr{}
	for s := range m.static.All() {
		sources[s.addr] = nil // unless it stays
	}
	for _, j := range joins {
		sources[j.Group] = append(sources[j.Group], j.Source)
	}
	for _, group := range slices.SortedFunc(maps.Keys(sources), netip.Addr.Compare) {
		slices.SortFunc(sources[group], netip.Addr.Compare)
		wanted := Filter{Sources: slices.Compact(sources[group])}
		if slices.Contains(wanted.Sources, netip.Addr{}) {
			wanted = Filter{Exclude: true}
		}
		s := m.static.Get(group)
		if !s.filter.Any() {
			s.addr, s.created = group, m.clock.Now()
		}
		if s.filter.Exclude == wanted.Exclude && slices.Equal(s.filter.Sources, wanted.Sources) {
			continue
		}
		s.filter = wanted
		if m.static.Set(group, s); !wanted.Any() {
			m.static.Delete(group)
		}
		m.owner.MembershipChanged(group, nil)
	}
}

// merge returns the filter that wants what either wants (3.2).
func (s staticGroup) merge(hosts Filter) Filter {
	switch {
	case !s.filter.Any():
		return hosts
	case s.filter.Exclude || !hosts.Any():
		return s.filter
	case hosts.Exclude:
		return Filter{Exclude: true, Sources: slices.DeleteFunc(slices.Clone(hosts.Sources), s.filter.Wants)}
	}
	both := slices.Concat(hosts.Sources, s.filter.Sources)
	slices.SortFunc(both, netip.Addr.Compare)
	return Filter{Sources: slices.Compact(both)}
}
