package mrib_test

import (
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ramify/internal/lab"
	"ramify/internal/linux/mrib"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
)

// A rig is a router with the neighbours a and b, on links of those names.
type rig struct {
	*mrib.MRIB
	t     *testing.T
	node  *lab.Node
	a, b  *lab.Port
	far   netip.Prefix
	links map[string]mrib.Link
}

func newRig(t *testing.T, f inet.Family) *rig {
	t.Helper()
	l := labtest.Build(t, lab.Wire("a", "r", "a"), lab.Wire("b", "r", "b"))
	r := &rig{t: t, node: l.Node("r"), a: l.Node("a").Ports[0], b: l.Node("b").Ports[0]}
	r.far = netip.MustParsePrefix([]string{"192.0.2.0/24", "2001:db8::/32"}[f])
	labtest.Check(t, r.node.Do(func() (err error) {
		r.MRIB, err = mrib.Open()
		return err
	}))
	t.Cleanup(func() { labtest.Check(t, r.Close()) })
	r.readLinks()
	return r
}

func (r *rig) readLinks() {
	var err error
	r.links, err = r.Links()
	labtest.Check(r.t, err)
}

// expect makes a change, and then looks again only when it is told to, as the daemon does.
func (r *rig) expect(change error, via *lab.Port, gateway inet.Family) (route mrib.Route) {
	r.t.Helper()
	labtest.Check(r.t, change)
	to := r.far.Addr().Next()
	labtest.Await(r.t, "the route", func() bool {
		changes := r.Changes()
		if changes.Links {
			r.readLinks()
		}
		if !slices.ContainsFunc(changes.Routes, func(p netip.Prefix) bool { return p.Contains(to) }) {
			return false
		}
		if route = r.Route(to); via == nil {
			return route == mrib.Route{}
		}
		return route.Interface == via.Link.Name && route.Gateway == via.Primary(gateway)
	})
	return route
}

// Route returns the first of the default VRF's routes.
func (r *rig) Route(to netip.Addr) mrib.Route {
	return append(r.Routes(to, 0), mrib.Route{})[0]
}

func (r *rig) route() *netlink.Route {
	_, dst, _ := net.ParseCIDR(r.far.String())
	return &netlink.Route{Dst: dst}
}

func TestFollowsRoutesAndCarrier(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		r := newRig(t, f)
		if got := r.expect(r.node.AddRoute(r.far, r.a, 20), r.a, f); got.Metric != 20 || got.Protocol != unix.RTPROT_STATIC {
			t.Errorf("got %+v", got)
		}
		r.expect(r.node.AddRoute(r.far, r.b, 10), r.b, f)
		r.expect(r.b.SetUp(false), r.a, f) // the kernel keeps the route
		r.expect(r.b.SetUp(true), r.b, f)
		r.expect(r.node.Port("b").SetUp(false), r.a, f) // the kernel drops it, in IPv4 without a word
		r.expect(r.node.DeleteRoute(r.far, r.a, 20), nil, f)
	})
}

func TestOnlyALinkThatRoutesLeadThroughHasThemLookedUpAgain(t *testing.T) {
	r := newRig(t, inet.IPv4)
	r.expect(r.node.AddRoute(r.far, r.a, 20), r.a, inet.IPv4)
	time.Sleep(time.Second) // for the second look that follows the rig's own links
	r.Changes()

	labtest.Check(t, r.node.Netlink.LinkAdd(&netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "new", Flags: net.FlagUp}}))
	labtest.Check(t, r.node.Port("b").SetUp(false))
	labtest.Await(t, "the news of both", func() bool {
		changes := r.Changes()
		if slices.ContainsFunc(changes.Routes, r.far.Overlaps) {
			t.Fatalf("%v are to be looked up again", changes.Routes)
		}
		if changes.Links {
			r.readLinks()
		}
		return r.links["new"].Index != 0 && !r.links["b"].Up && !changes.Links
	})
	r.expect(r.a.SetUp(false), nil, inet.IPv4)
}

// The way round a dead route is kept for its prefix, but not past a change.
func TestTheWayRoundADeadRouteFollowsChanges(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		r := newRig(t, f)
		r.expect(r.node.AddRoute(r.far, r.a, 10), r.a, f)
		r.expect(r.a.SetUp(false), nil, f)
		r.expect(r.node.AddRoute(r.far, r.b, 20), r.b, f)
		if got := r.Route(r.far.Addr().Next().Next()); got.Interface != "b" || got.Metric != 20 {
			t.Errorf("another address of the prefix goes by %+v", got)
		}
		r.expect(r.b.SetUp(false), nil, f)
		r.expect(r.b.SetUp(true), r.b, f)
	})
}

func TestEqualCostHopsGiveAStableChoice(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		r := newRig(t, f)
		for _, order := range [][]*lab.Port{{r.a, r.b}, {r.b, r.a}} {
			route := r.route()
			for _, p := range order {
				route.MultiPath = append(route.MultiPath, &netlink.NexthopInfo{LinkIndex: r.node.Port(p.Link.Name).Index, Gw: p.Primary(f).AsSlice()})
			}
			r.expect(r.node.Netlink.RouteReplace(route), r.b, f)
			for to := r.far.Addr().Next(); to.AsSlice()[to.BitLen()/8-1] < 32; to = to.Next() {
				if got := r.Route(to); got.Interface != "b" {
					t.Fatalf("%v goes by %+v", to, got)
				}
			}
		}
		r.expect(r.b.SetUp(false), r.a, f)
	})
}

func TestAnIPv4RouteMayHaveAnIPv6Gateway(t *testing.T) {
	r := newRig(t, inet.IPv4)
	route := r.route()
	route.LinkIndex, route.Via = r.node.Port("a").Index, &netlink.Via{AddrFamily: netlink.FAMILY_V6, Addr: r.a.Primary(inet.IPv6).AsSlice()}
	r.expect(r.node.Netlink.RouteAdd(route), r.a, inet.IPv6)
}

func TestABlackHoleIsNoRoute(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		r := newRig(t, f)
		r.expect(r.node.AddRoute(f.Everywhere(), r.a, 10), r.a, f)
		hole := r.route()
		hole.Type = unix.RTN_BLACKHOLE
		r.expect(r.node.Netlink.RouteAdd(hole), nil, f)
	})
}

func TestLocalAndConnectedAddresses(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		r := newRig(t, f)
		if got := r.Route(r.node.Port("a").Addr(f)); !got.Local {
			t.Errorf("its own address: %+v", got)
		}
		if got := r.Route(r.b.Addr(f)); got.Interface != "b" || got.Gateway.IsValid() || got.Metric != 0 || got.Local {
			t.Errorf("a neighbour's address: %+v", got)
		}
		link, port := r.links["a"], r.node.Port("a")
		has := slices.ContainsFunc(link.Addresses, func(p netip.Prefix) bool { return p.Addr() == port.Primary(f) })
		if !has || !link.Up || !link.Ethernet || !link.Virtual || link.MAC != port.MAC || link.MTU != 1500 {
			t.Errorf("link a: %+v", link)
		}
	})
}

func TestALocalAddressIsDormantWithoutCarrier(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		r := newRig(t, f)
		for _, up := range []bool{true, false} {
			labtest.Check(t, r.a.SetUp(up))
			labtest.Await(t, "the link", func() bool {
				r.readLinks()
				route := r.Route(r.node.Port("a").Addr(f))
				return route.Local && route.Dormant != up
			})
		}
	})
}

func TestAFloodOfChangesLosesNone(t *testing.T) {
	r := newRig(t, inet.IPv4)
	for n := range 5000 {
		labtest.Check(t, r.node.AddRoute(netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, byte(n >> 8), byte(n)}), 32), r.a, 1))
	}
	r.expect(r.node.AddRoute(r.far, r.b, 1), r.b, inet.IPv4)
}

func TestARouteIntoATunnelIsNotConnected(t *testing.T) {
	r := newRig(t, inet.IPv4)
	tun := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "tun"}, Mode: netlink.TUNTAP_MODE_TUN, Queues: 1}
	labtest.Check(t, r.node.Do(func() error { return netlink.LinkAdd(tun) }))
	defer tun.Fds[0].Close()
	labtest.Check(t, r.node.Netlink.LinkSetUp(tun))
	route := r.route()
	route.LinkIndex = tun.Index
	labtest.Check(t, r.node.Netlink.RouteAdd(route))
	labtest.Await(t, "a route with a gateway", func() bool {
		r.readLinks()
		return r.Route(r.far.Addr().Next()).Gateway.IsValid()
	})
}
