package mrib

import (
	"cmp"
	"net/netip"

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
}

const loopbackIndex = 1

// Route looks an address up. Among equal-cost next hops it takes the highest
// gateway, so that the choice does not depend on their order or on a hash.
func (m *MRIB) Route(to netip.Addr) Route {
	best, dead := m.lookup(to, 0)
	if !dead.IsValid() {
		return best
	}
	if known, ok := m.fallbacks[dead]; ok {
		return known
	}
	// The kernel keeps using a static route whose link has lost carrier. A
	// tree must not, so ask for the best route through each link that works.
	for index, l := range *m.links.Load() {
		if !l.Up || len(l.Addresses) == 0 {
			continue
		}
		if r, _ := m.lookup(to, index); r.Interface != "" && (best.Interface == "" || r.compare(best) > 0) {
			best = r
		}
	}
	if best.Gateway != to { // or it holds for this address alone
		m.fallbacks[dead] = best
	}
	return best
}

// compare is positive if r is the better route.
func (r Route) compare(other Route) int {
	return cmp.Or(cmp.Compare(r.PrefixLen, other.PrefixLen), cmp.Compare(other.Metric, r.Metric),
		r.Gateway.Compare(other.Gateway), cmp.Compare(r.Interface, other.Interface))
}

// lookup asks the kernel, for any link or only one. If there is a route but none
// of its next hops works, dead is its prefix.
func (m *MRIB) lookup(to netip.Addr, onlyLink int) (best Route, dead netip.Prefix) {
	answer, err := m.routes.RouteGetWithOptions(to.AsSlice(), &netlink.RouteGetOptions{FIBMatch: true, OifIndex: onlyLink})
	if err != nil || len(answer) == 0 {
		return Route{}, dead // unreachable, prohibited or a black hole
	}
	found := answer[0]
	if found.Type == unix.RTN_LOCAL {
		link := m.link(found.LinkIndex)
		return Route{Interface: link.Name, Local: true, Dormant: !link.Up, Protocol: unix.RTPROT_KERNEL}, dead
	}
	if found.Type != unix.RTN_UNICAST {
		return Route{}, dead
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
	if len(hops) == 0 {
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
		if link.Up && hop.Flags&unix.RTNH_F_DEAD == 0 && (best.Interface == "" || r.compare(best) > 0) {
			best = r
		}
	}
	if best.Interface == "" {
		dead = netip.PrefixFrom(to, int(r.PrefixLen)).Masked()
	}
	return best, dead
}

// link returns a link that a route has named, whose changes matter from now on.
func (m *MRIB) link(index int) Link {
	m.follow(index)
	return (*m.links.Load())[index]
}
