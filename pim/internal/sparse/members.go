package sparse

import (
	"net/netip"
	"slices"

	"ramify/pim/internal/membership"
	"ramify/pim/internal/tib"
)

// MembershipChanged implements tib.Mode.
func (m *Mode) MembershipChanged(l *tib.Link, addr netip.Addr, only []netip.Addr) {
	g := m.ensureGroup(addr)
	if g == nil {
		return
	}
	filter := l.Members.Filter(addr)
	if filter.Exclude && g.ssm() || g.outside(l) { // the first is from before the group was source-specific
		filter = membership.Filter{}
	}
	if !g.setFilter(l, filter, only) {
		m.members.Refused()
	}
	g.update()
}

// setFilter sets local_receiver_include and local_receiver_exclude on a link,
// and reports whether there was room for them all. Unless only is nil, no other
// source has changed.
func (g *group) setFilter(l *tib.Link, f membership.Filter, only []netip.Addr) (complete bool) {
	known := g.members.Has(l.Iface) == f.Exclude
	g.members = tib.Keep(g.members, l, f.Exclude && g.admit(l.Log))
	complete = g.members.Has(l.Iface) == f.Exclude
	named, sources := only, []*source(nil)
	if only == nil || !known {
		named = f.Sources
	}
	for _, addr := range named {
		s := g.source(addr)
		if f.Wants(addr) != f.Exclude {
			s = g.ensureSource(l.Log, addr)
			complete = complete && s != nil
		}
		if s != nil {
			g.filtered.Add(s)
			sources = append(sources, s)
		}
	}
	if only == nil || !known {
		sources = slices.Collect(g.filtered.All())
	}
	g.m.Dirty().Spend(len(sources))
	for _, s := range sources {
		s.catchUp()
		wanted := f.Wants(s.addr)
		s.members, s.excluded = tib.Keep(s.members, l, wanted && !f.Exclude), tib.Keep(s.excluded, l, !wanted && f.Exclude)
		s.update()
	}
	return complete
}
