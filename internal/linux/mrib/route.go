package mrib

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A Route is the unicast way to an address. The zero value is none.
type Route struct {
	Interface string
	Gateway   netip.Addr // of either family; zero if the address is on the link
	Local     bool       // the address is this machine's
	Dormant   bool       // it is, on a link that is down
	Protocol  uint8      // who made the route: RTPROT_*
	Metric    uint32
	PrefixLen uint8

	vrf string // of a Local address
}

const loopbackIndex = 1

// Routes looks an address up, in the table of the VRF that has an index, or with zero as
// the kernel's rules say. It returns the equal-cost next hops that work, the highest gateway
// first, so that a choice does not depend on their order or on a hash.
func (m *MRIB) Routes(to netip.Addr, vrf int) []Route {
	links := *m.links.Load()
	best, dead := m.lookup(to, vrf)
	if len(best) > 0 && best[0].Local && best[0].vrf != links[vrf].VRF {
		return m.own(to, links[vrf].VRF) // the kernel tries the default VRF's own addresses before any table
	}
	if !dead.IsValid() {
		return best
	}
	if known, ok := m.fallbacks[fallback{dead, vrf}]; ok {
		return known
	}
	// The kernel keeps using a static route whose link has lost carrier. A
	// tree must not, so ask for the best route through each link that works.
	for index, l := range links {
		if !l.Up || len(l.Addresses) == 0 || l.VRF != links[vrf].VRF || index == vrf {
			continue
		}
		if r, _ := m.lookup(to, index); len(r) > 0 && (best == nil || r[0].compare(best[0]) > 0) {
			best = r
		}
	}
	if best == nil || best[0].Gateway != to { // or it holds for this address alone
		m.fallbacks[fallback{dead, vrf}] = best
	}
	return best
}

// own returns the route to an address if a link of a VRF has it.
func (m *MRIB) own(to netip.Addr, vrf string) []Route {
	for index, l := range *m.links.Load() {
		if l.VRF == vrf && slices.ContainsFunc(l.Addresses, func(p netip.Prefix) bool { return p.Addr() == to }) {
			return m.local(index)
		}
	}
	return nil
}

func (m *MRIB) local(index int) []Route {
	link := m.link(index)
	return []Route{{Interface: link.Name, Local: true, Dormant: !link.Up, Protocol: unix.RTPROT_KERNEL, vrf: link.VRF}}
}

// A fallback names a dead route. All the addresses that it leads to have the same others.
type fallback struct {
	dead netip.Prefix
	vrf  int
}

// compare is positive if r is the better route.
func (r Route) compare(other Route) int {
	return cmp.Or(cmp.Compare(r.PrefixLen, other.PrefixLen), cmp.Compare(other.Metric, r.Metric),
		r.Gateway.Compare(other.Gateway), cmp.Compare(r.Interface, other.Interface))
}

// lookup asks the kernel, for any link, or only one, or those of a VRF. If there is a route but none
// of its next hops works, dead is its prefix.
func (m *MRIB) lookup(to netip.Addr, onlyLink int) (working []Route, dead netip.Prefix) {
	answer, err := m.routes.RouteGetWithOptions(to.AsSlice(), &netlink.RouteGetOptions{FIBMatch: true, OifIndex: onlyLink})
	if err != nil || len(answer) == 0 {
		return nil, dead // unreachable, prohibited or a black hole
	}
	found := answer[0]
	if found.Type == unix.RTN_LOCAL {
		return m.local(found.LinkIndex), dead
	}
	if found.Type != unix.RTN_UNICAST {
		return nil, dead
	}

	r := Route{Protocol: uint8(found.Protocol), Metric: uint32(found.Priority)}
	if found.Dst != nil {
		bits, _ := found.Dst.Mask.Size()
		r.PrefixLen = uint8(bits)
	}
	if r.Protocol == unix.RTPROT_KERNEL {
		r.Metric = 0 // IPv6 gives its connected routes 256
	}
	hops := found.MultiPath
	if len(hops) == 0 && found.LinkIndex == 0 {
		hops = m.nextHops.behind(to, onlyLink)
	} else if len(hops) == 0 {
		hops = []*netlink.NexthopInfo{{LinkIndex: found.LinkIndex, Gw: found.Gw, Via: found.Via, Flags: found.Flags}}
	}
	for _, hop := range hops {
		link := m.link(hop.LinkIndex)
		r.Interface, r.Gateway = link.Name, addrOf(hop.Gw)
		if via, ok := hop.Via.(*netlink.Via); ok {
			r.Gateway = addrOf(via.Addr)
		}
		if !r.Gateway.IsValid() && r.Protocol != unix.RTPROT_KERNEL && !link.Ethernet && link.Index != loopbackIndex {
			r.Gateway = to // the far end of a tunnel, not a subnet of ours
		}
		if link.Up && hop.Flags&unix.RTNH_F_DEAD == 0 {
			working = append(working, r)
		}
	}
	if slices.SortFunc(working, func(a, b Route) int { return b.compare(a) }); working == nil {
		dead = netip.PrefixFrom(to, int(r.PrefixLen)).Masked()
	}
	return working, dead
}

// link returns a link that a route has named, whose changes matter from now on.
func (m *MRIB) link(index int) Link {
	m.follow(index)
	return (*m.links.Load())[index]
}
