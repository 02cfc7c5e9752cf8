package pim

import (
	"cmp"
	"net/netip"
	"strings"
	"unicode"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/bidir"
	"ramify/pim/internal/dense"
	"ramify/pim/internal/rpf"
	"ramify/pim/internal/sparse"
	"ramify/pim/internal/tib"
	"ramify/pim/internal/ump"
	"ramify/pim/wire"
)

// A family is the router in IPv4 or in IPv6: its links, mappings and modes.
type family struct {
	tib.Router
	router    *Router
	id        inet.Family
	bidir     *bidir.Mode
	ump       *ump.Mode
	sparse    *sparse.Mode
	dense     *dense.Mode
	discovery discovery
	modes     []tib.Mode
	parts     []tib.Part // the modes, and the other protocols
	remapping bool       // some groups may still be in their former mode
	stranded  bool
}

func newFamily(r *Router, id inet.Family) *family {
	f := &family{router: r, id: id}
	f.Router = tib.Router{Clock: r.clock, Log: r.log, FIB: r.fib, Path: f.path, Unicast: f.unicast, Forward: r.env.Forward, Settle: f.settle}
	paths := rpf.NewTable(&f.Router)
	paths.OnStranded(strandedAfter, f.followStranded)
	f.parts = []tib.Part{paths}
	f.bidir, f.ump = bidir.New(&f.Router), ump.New(&f.Router, paths)
	f.sparse, f.dense = sparse.New(&f.Router, paths), dense.New(&f.Router, paths)
	f.modes = []tib.Mode{f.bidir, f.ump, f.sparse, f.dense}
	for _, m := range f.modes {
		f.parts = append(f.parts, m)
	}
	return f
}

func (f *family) has(a netip.Addr) bool { return a.IsValid() && inet.FamilyOf(a) == f.id }

func (f *family) configure(c *Config) {
	f.configureBidir(c.SSBidir)
	f.configureSparse(c.Sparse)
	f.dense.Configure(c.Dense.WithDefaults())
	f.discovery.configure(f, c)
	f.remap()
}

// remap moves the groups whose mapping has changed to their new mode and RP.
func (f *family) remap() {
	for _, m := range f.modes {
		m.Release()
	}
	for _, m := range f.modes {
		f.remapping = true
		m.Claim()
	}
	f.remapping = true
	for l := range f.Links() {
		l := f.router.ports[l.Iface].links[f.id]
		l.Reconfigure(l.helloConfig(l.Self()))
	}
}

// settle implements tib.Router.Settle.
func (f *family) settle(group netip.Addr) {
	if f.remapping = f.remapping && !f.Dirty().Empty(); f.remapping {
		for _, m := range f.modes {
			m.Settle(group)
		}
	}
}

func (f *family) pathsChanged(within netip.Prefix) {
	for _, p := range f.parts {
		p.PathsChanged(within)
	}
}

func (f *family) stop() {
	for _, p := range f.parts {
		p.Stop()
	}
	f.modes, f.parts = nil, nil
}

func (f *family) unicast(u tib.Unicast) {
	const defaultTTL = 64
	port, ttl := f.router.routed, uint8(defaultTTL)
	if u.Link != nil {
		port, ttl = f.router.ports[u.Link.Iface], 1
		u.Link.Greet()
	}
	port.sent[messageName(u.Body)]++
	_ = f.router.send(Packet{
		Iface: port.iface, Source: u.From, Destination: u.To, Protocol: PIM, TTL: cmp.Or(u.TTL, ttl),
		Payload: wire.Marshal(u.Body, u.From, u.To),
	})
}

// route is the unicast route to an address, but that a link's subnet beats a route
// to the same prefix through a gateway. In IPv6 Linux ranks those by metric, so after
// a link comes up, its own sources would be forwarded back onto it.
func (f *family) route(addr netip.Addr) Route {
	route := f.router.env.Route(addr)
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
	case port != nil && port.settings != nil:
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
