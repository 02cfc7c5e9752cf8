package pim

import (
	"cmp"
	"net/netip"
	"slices"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/bidir"
	"ramify/pim/internal/dense"
	"ramify/pim/internal/proxy"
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
	proxy     *proxy.Mode
	discovery discovery
	modes     []tib.Mode
	parts     []tib.Part // the modes, and the other protocols
	remapping bool       // some groups may still be in their former mode
	stranded  bool

	registerSources []netip.Addr
}

func newFamily(r *Router, id inet.Family) *family {
	f := &family{router: r, id: id}
	f.Router = tib.Router{Clock: r.clock, Log: r.log, FIB: r.fib, Path: f.path, Unicast: f.unicast, Forward: r.env.Forward, Settle: f.settle}
	paths := rpf.NewTable(&f.Router)
	paths.OnStranded(strandedAfter, f.followStranded)
	f.parts = []tib.Part{paths}
	f.bidir, f.ump = bidir.New(&f.Router), ump.New(&f.Router, paths)
	f.sparse, f.dense = sparse.New(&f.Router, paths), dense.New(&f.Router, paths)
	f.proxy = proxy.New(&f.Router, f.reportUpstream)
	f.modes = []tib.Mode{f.bidir, f.ump, f.sparse, f.dense, f.proxy}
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
	if slices.ContainsFunc(f.registerSources, within.Contains) {
		f.followRegisterSources()
	}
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
