package pim

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// This file turns unicast routes into paths that multicast can follow.

// followNextHops has the paths looked up again that may depend on who a link's neighbours are.
func (l *link) followNextHops(n *neighbor.Neighbor, event neighbor.Event) {
	before, known := l.nextHops[n.Addr]
	if l.nextHops[n.Addr] = slices.Clone(n.Secondary); event == neighbor.Down {
		delete(l.nextHops, n.Addr)
	}
	if l.port.choosesByNeighbor && (!known || event == neighbor.Down || !slices.Equal(before, n.Secondary)) {
		l.family.pathsChanged(l.family.id.Everywhere())
	}
}

// linkNamed returns the family's link on an interface, or nil.
func (f *family) linkNamed(name string) *link {
	if p := f.router.byName[name]; p != nil && f.Link(p.iface) != nil {
		return p.links[f.id]
	}
	return nil
}

// bestHop takes the first next hop that is a PIM neighbour, or failing that is on a PIM link.
func (f *family) bestHop(addr netip.Addr) Route {
	if f.router.env.Routes == nil {
		return f.router.env.Route(addr)
	}
	routes := f.router.env.Routes(addr)
	switch len(routes) {
	case 0:
		return Route{}
	case 1:
		return routes[0]
	}
	merit := func(r Route) int {
		l := f.linkNamed(r.Interface)
		if p := f.router.byName[r.Interface]; p != nil {
			p.choosesByNeighbor = true
		}
		switch {
		case l == nil:
			return 0
		case l.NextHop(r.Gateway, addr) == nil:
			return 1
		}
		return 2
	}
	return slices.MaxFunc(routes, func(a, b Route) int { return cmp.Compare(merit(a), merit(b)) })
}

// farEnd mends a route that names only a tunnel. It leads to the one neighbour there,
// or if there is none, to a host.
func (l *link) farEnd(route Route, addr netip.Addr) Route {
	if !l.port.state.Tunnel || route.Gateway != addr {
		return route
	}
	l.port.choosesByNeighbor = true
	if all := l.Neighbors(); len(all) == 0 {
		route.Gateway = netip.Addr{}
	} else if len(all) == 1 && l.NBR(addr) == nil {
		route.Gateway = all[0].Addr
	}
	return route
}

// route is the unicast route to an address, but that a link's subnet beats a route
// to the same prefix through a gateway. In IPv6 Linux ranks those by metric, so after
// a link comes up, its own sources would be forwarded back onto it.
func (f *family) route(addr netip.Addr) Route {
	route := f.bestHop(addr)
	if l := f.linkNamed(route.Interface); l != nil {
		route = l.farEnd(route, addr)
	}
	if !route.Gateway.IsValid() {
		return route
	}
	for l := range f.Links() {
		for _, p := range l.Prefixes {
			if p.Bits() == int(route.PrefixLen) && !p.IsSingleIP() && p.Contains(addr) {
				return Route{Interface: l.Name, PrefixLen: route.PrefixLen}
			}
		}
	}
	return route
}

// path turns the unicast route to an address into one that multicast can follow.
func (f *family) path(addr netip.Addr) tib.Path {
	route := f.route(addr)
	p := tib.Path{
		Interface: printable(route.Interface),
		Gateway:   route.Gateway,
		Local:     route.Local,
		Dormant:   route.Dormant,
		Metric:    wire.Metric{Preference: route.Preference, Cost: route.Metric},
		PrefixLen: route.PrefixLen,
	}
	port := f.router.byName[route.Interface]
	switch {
	case route.Local:
		// An address of ours lies on the link whose subnet holds it, if any does.
		for l := range f.Links() {
			if l.OnLink(addr) {
				p.Link, p.Connected = l, true
			}
		}
	case route.Interface == "":
		p.Problem = "no route"
	case port != nil && f.Link(port.iface) != nil:
		p.Link = f.Link(port.iface)
		p.Connected = !route.Gateway.IsValid() && p.Link.OnLink(addr)
	case port != nil && port.settings != nil && !port.settings.Proxy:
		p.Problem = route.Interface + " is down or has no " + f.id.String() + " address"
	case route.Gateway.IsValid():
		p.Problem = "PIM does not run on " + p.Interface
	default:
		// The address is on a link without PIM, such as a loopback: the tree ends here.
	}
	if p.Problem != "" {
		p.Metric = wire.InfiniteMetric()
	}
	return p
}

// printable makes a name from the kernel safe to show. Unlike one from the
// configuration, it may hold escape sequences.
func printable(name string) string {
	return strings.Map(func(c rune) rune {
		if !unicode.IsPrint(c) {
			return '?'
		}
		return c
	}, name)
}
