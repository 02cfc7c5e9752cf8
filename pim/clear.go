package pim

import (
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
)

// ClearRoute forgets what neighbours and packets have taught of a route, and reports
// whether there was any such state. It asks the neighbours to join again. Memberships
// stay, and so do the routes of the configuration.
func (r *Router) ClearRoute(now time.Time, k mfib.Key) (cleared bool) {
	r.at(now, func() {
		route, exists := r.Route(k)
		if !exists || !k.Groups.IsSingleIP() || r.fib.Overridden(k) {
			return
		}
		f := r.families[inet.FamilyOf(k.Groups.Addr())]
		for _, m := range f.modes {
			cleared = m.Forget(k) || cleared
		}
		for _, down := range route.Downstream {
			if p := r.byName[down.Interface]; p != nil && p.links[f.id] != nil && down.State != "member" && down.State != "excluded" {
				p.links[f.id].askNeighbors()
			}
		}
		for l := range f.Links() {
			if l.Members.Filter(k.Groups.Addr()).Any() {
				hosts{r.ports[l.Iface], f}.MembershipChanged(k.Groups.Addr(), nil)
			}
		}
	})
	return cleared
}

// ClearMembership forgets what hosts have reported of a group, and reports whether they
// had. A query has them report again within a second.
func (r *Router) ClearMembership(now time.Time, m Membership) (cleared bool) {
	r.at(now, func() {
		l := r.families[inet.FamilyOf(m.Group)].Link(m.Iface)
		cleared = l != nil && l.Members.Forget(m.Group)
	})
	return cleared
}

// ClearNeighbors is Restart in the family of an address.
func (r *Router) ClearNeighbors(now time.Time, iface mfib.Iface, like netip.Addr) {
	if p := r.port(iface); p != nil {
		r.at(now, func() { p.restartIn(inet.FamilyOf(like)) })
	}
}
