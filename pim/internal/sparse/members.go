package sparse

import (
	"net/netip"

	"ramify/pim/internal/membership"
	"ramify/pim/internal/tib"
)

// MembershipChanged implements tib.Mode.
func (m *Mode) MembershipChanged(l *tib.Link, addr netip.Addr) {
	g := m.ensureGroup(addr)
	if g == nil {
		return
	}
	filter := l.Members.Filter(addr)
	if filter.Exclude && g.ssm() || g.outside(l) { // the first is from before the group was source-specific
		filter = membership.Filter{}
	}
	if !g.setFilter(l, filter) {
		m.members.Refused()
	}
	g.update()
}

// setFilter sets local_receiver_include and local_receiver_exclude on a link,
// and reports whether there was room for them all.
func (g *group) setFilter(l *tib.Link, f membership.Filter) (complete bool) {
	g.members = tib.Keep(g.members, l, f.Exclude && g.admit(l.Log))
	complete = g.members.Has(l.Iface) == f.Exclude
	for _, addr := range f.Sources {
		if s := g.ensureSource(l.Log, addr); s != nil {
			g.filtered.Add(s)
		} else {
			complete = false
		}
	}
	for s := range g.filtered.All() {
		wanted := f.Wants(s.addr)
		s.members, s.excluded = tib.Keep(s.members, l, wanted && !f.Exclude), tib.Keep(s.excluded, l, !wanted && f.Exclude)
		s.update()
	}
	return complete
}
