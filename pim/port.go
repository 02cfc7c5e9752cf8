package pim

import (
	"net/netip"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/membership"
	"ramify/pim/internal/tib"
)

// A port is a configured interface, whether or not it exists.
type port struct {
	router   *Router
	iface    mfib.Iface
	name     string
	settings *Interface // nil if only static routes use it
	state    Link
	links    [inet.Families]*link
	// choosesByNeighbor says that some path has depended on its neighbours.
	choosesByNeighbor bool

	reporters [inet.Families]host
	joins     map[netip.Addr]membership.Filter // that the configuration has it report

	log            *tib.LinkLog
	received, sent map[string]uint64
}

func newPort(r *Router, iface mfib.Iface, name string) *port {
	return &port{
		router: r, iface: iface, name: name,
		log: r.log.For(name), received: map[string]uint64{}, sent: map[string]uint64{},
	}
}

func (p *port) configure(settings *Interface) {
	old := p.settings
	p.settings = settings
	p.reconcile()
	for _, l := range p.links {
		if l != nil && old != nil {
			l.askAfterReload(old)
		}
	}
}

// reconcile starts, adjusts or stops the port's link in each family.
func (p *port) reconcile() {
	for id, f := range p.router.families {
		self, prefixes := p.addresses(f)
		if p.settings == nil || p.settings.Proxy {
			self = netip.Addr{}
		}
		l := p.links[id]
		switch {
		case l == nil && !self.IsValid():
		case l == nil:
			p.links[id] = startLink(p, f, self, prefixes, nil)
		case !self.IsValid():
			p.links[id] = nil
			l.stopPIM()
			if l.Members.Stop(); p.state.Up {
				p.sendMembership(l.Self(), &gmp.Discovery{Kind: gmp.Termination})
			}
		case self != l.Self() || p.settings.Passive != l.passive || p.settings.DenseRegion != l.DenseRegion:
			// To the other routers this is a new neighbour. The hosts need not know.
			l.stopPIM()
			p.links[id] = startLink(p, f, self, prefixes, l.Members)
		default:
			l.adjust(prefixes)
		}
	}
	p.reconcileHosts()
}

// addresses returns the port's primary address in a family, which is zero if
// it has none or is down, and all its prefixes.
func (p *port) addresses(f *family) (self netip.Addr, prefixes []netip.Prefix) {
	if !p.state.Up {
		return self, nil
	}
	for _, prefix := range p.state.Addresses {
		if a := prefix.Addr(); f.has(a) {
			prefixes = append(prefixes, prefix)
			if !self.IsValid() && (a.Is4() || a.IsLinkLocalUnicast()) {
				self = a
			}
		}
	}
	return self, prefixes
}
