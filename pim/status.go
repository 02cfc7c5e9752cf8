package pim

import (
	"maps"
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/status"
)

// Links describes an interface in each family that runs on it.
func (r *Router) Links(iface mfib.Iface) []status.Link {
	var list []status.Link
	for _, f := range r.families {
		if l := f.Link(iface); l != nil {
			list = append(list, status.Link{Address: l.Self(), Neighbors: len(l.Neighbors()), DR: l.DR(), Querier: l.Members.Querier()})
		} else if p := r.ports[iface]; p != nil && p.proxy() && p.reporters[f.id].Machine != nil {
			h := p.reporters[f.id]
			list = append(list, status.Link{Address: h.self, Querier: h.Querier(), Proxy: h.Speaks().Name(f.id)})
		}
	}
	return list
}

// Messages returns the counters of an interface, or of Routed.
func (r *Router) Messages(iface mfib.Iface) status.Messages {
	p := r.port(iface)
	if p == nil {
		return status.Messages{}
	}
	m := status.Messages{Received: maps.Clone(p.received), Sent: maps.Clone(p.sent), Refused: map[string]uint64{}}
	for why, n := range p.log.Refused {
		m.Refused[string(why)] = n
	}
	return m
}

// Neighbors describes the other routers.
func (r *Router) Neighbors() []status.Neighbor {
	var list []status.Neighbor
	for _, f := range r.families {
		for l := range f.Links() {
			dr := l.DR()
			for _, n := range l.Neighbors() {
				list = append(list, status.Neighbor{
					Interface: l.Name, Address: n.Addr, Secondary: slices.Clone(n.Secondary),
					Uptime: status.SecondsOf(r.clock.Since(n.Since)), Expires: status.SecondsOf(n.Expires()),
					DR: n.Addr == dr, DRPriority: n.Hello.DRPriority, GenerationID: n.Hello.GenerationID, Bidir: n.Hello.Bidir,
					SSBidir: f.bidir.SourceSpecific(n.Hello), Overdue: n.Overdue(),
				})
			}
		}
	}
	return list
}

// Elections describes the DF election of each RPA on each link.
func (r *Router) Elections() []status.Election {
	return append(r.families[inet.IPv4].bidir.Elections(), r.families[inet.IPv6].bidir.Elections()...)
}

// A Membership names a group on an interface.
type Membership struct {
	Iface mfib.Iface
	Group netip.Addr
}

// Memberships lists what hosts have joined. Group describes each, so that a
// caller can work through a long list in steps.
func (r *Router) Memberships() []Membership {
	var list []Membership
	for _, f := range r.families {
		for l := range f.Links() {
			for group := range l.Members.Groups() {
				list = append(list, Membership{l.Iface, group})
			}
		}
	}
	return list
}

// Group describes a membership, if it still exists.
func (r *Router) Group(m Membership) (status.Group, bool) {
	f := r.families[inet.FamilyOf(m.Group)]
	l := f.Link(m.Iface)
	if l == nil {
		return status.Group{}, false
	}
	s, ok := l.Members.Describe(m.Group)
	if !ok {
		return status.Group{}, false
	}
	g := status.Group{
		Interface: l.Name, Group: m.Group, Version: s.Version.Name(f.id), Filter: "include", Sources: s.Sources,
		Reporter: s.Reporter, Uptime: status.SecondsOf(s.Uptime), Expires: status.SecondsOf(s.Expires),
	}
	if s.Static {
		g.Static, g.Expires = true, status.Never
	}
	if s.Exclude {
		g.Filter = "exclude"
	}
	return g, true
}

// Keys lists the routes, in no order. Route describes each.
func (r *Router) Keys() []mfib.Key {
	keys := slices.Collect(maps.Keys(r.fib.Static()))
	for _, f := range r.families {
		for _, m := range f.modes {
			for k := range m.Keys() {
				if !r.fib.Overridden(k) {
					keys = append(keys, k)
				}
			}
		}
	}
	return keys
}

// Route describes a route, if it still exists.
func (r *Router) Route(k mfib.Key) (status.Route, bool) {
	if route, ok := r.fib.Static()[k]; ok {
		return r.describeStatic(k, route), true
	}
	for _, m := range r.families[inet.FamilyOf(k.Groups.Addr())].modes {
		if s, ok := m.Describe(k); ok {
			return s, true
		}
	}
	return status.Route{}, false
}
