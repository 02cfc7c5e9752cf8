package daemon

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"ramify/internal/linux/mrib"
	"ramify/internal/packet/inet"
	"ramify/pim"
)

// This file is what a port has from other devices.

// relate gives each port its addresses and says why its frames must be shared, and notes
// the macvlans that stand for a port.
func (f *forwarder) relate(links map[string]mrib.Link) {
	devices := slices.SortedFunc(maps.Values(links), func(a, b mrib.Link) int { return cmp.Compare(a.Index, b.Index) })
	uppers, lent := map[string][]mrib.Link{}, map[string][]netip.Addr{}
	for _, d := range devices {
		if d.SameWire && d.VRF == links[d.Lower].VRF {
			uppers[d.Lower] = append(uppers[d.Lower], d)
		}
		for _, a := range d.Addresses {
			if d.Loopback() && d.Up && a.Addr().Is4() && a.Addr().IsGlobalUnicast() && !f.isAnycast(a.Addr()) {
				lent[d.VRF] = append(lent[d.VRF], a.Addr())
			}
		}
	}
	standsFor := map[string]string{}
	for _, p := range f.ports {
		if p == nil {
			continue
		}
		link := links[p.name]
		p.addresses, p.shared = slices.Clone(link.Addresses), ""
		// An unnumbered link speaks IPv4 from the loopback's address.
		if own := lent[link.VRF]; len(own) > 0 && !slices.ContainsFunc(p.addresses, func(a netip.Prefix) bool { return a.Addr().Is4() }) {
			p.addresses = append(p.addresses, hostPrefix(own[0]))
		}
		for _, upper := range uppers[p.name] {
			if _, served := f.numbers[upper.Name]; !served {
				standsFor[upper.Name] = p.name
				p.adopt(upper)
			}
		}
		if link.UppersWantAll {
			p.shared = "a device stacked on it wants every group"
		}
		if link.Master != "" {
			p.shared = "it is a port of " + link.Master
		}
	}
	for name := range f.numbers {
		if lower, served := f.numbers[links[name].Lower]; served && links[name].SameWire {
			f.ports[lower].shared = name + " is stacked on it"
		}
	}
	if !maps.Equal(standsFor, f.standsFor) {
		f.standsFor = standsFor
		f.mrib.Reconsider()
	}
}

// adopt adds the addresses that a macvlan has on the port's wire, as VRRP's are. Other
// routers may have them as next hops, so the Hellos must list them.
func (p *port) adopt(upper mrib.Link) {
	for _, a := range upper.Addresses {
		ofFamily := slices.ContainsFunc(p.addresses, func(own netip.Prefix) bool { return own.Addr().Is4() == a.Addr().Is4() })
		if host := hostPrefix(a.Addr()); upper.Up && ofFamily && (a.IsSingleIP() || inet.Covers(p.addresses, a.Addr())) && !slices.Contains(p.addresses, host) {
			p.addresses = append(p.addresses, host)
		}
	}
}

func (f *forwarder) isAnycast(a netip.Addr) bool {
	return slices.ContainsFunc(f.config.PIM.Sparse.AnycastRPs, func(rp pim.AnycastRP) bool { return rp.Address == a })
}

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }
