package setups

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// line is h1 - r1 - r2 - h2, over the links a, mid and b.
func line(t *testing.T) *lab.Lab {
	t.Helper()
	return routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("mid", "r1", "r2"), lab.Wire("b", "r2", "h2"))
}

func awaitUpstream(t *testing.T, r *lab.Router, group netip.Addr, via *lab.Port) {
	t.Helper()
	labtest.AwaitRow(t, r, api.Routes, "a Join to "+via.Node.Name, func(route status.Route) bool {
		return route.Groups.Addr() == group && route.Upstream == via.Primary(inet.FamilyOf(group))
	})
}

func TestOfEqualNextHopsOneThatSpeaksPIMIsTaken(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]string{
		"plain": "ip $F route replace $TO metric 1 nexthop via $PIM dev mid nexthop via $OTHER dev side",
		"objects": `echo 0 >/proc/sys/net/ipv4/nexthop_compat_mode
			ip nexthop add id ${N}1 via $PIM dev mid; ip nexthop add id ${N}2 via $OTHER dev side; ip nexthop add id ${N}3 group ${N}1/${N}2
			ip $F route replace $TO metric 1 nhid ${N}3`,
	} {
		t.Run(name, func(t *testing.T) {
			l := routed(t, lab.LAN("a", "h1", "r1", "r3"), lab.Wire("mid", "r1", "r2"), lab.Wire("b", "r2", "h2"), lab.Wire("side", "r2", "r3"))
			pim, other := l.Node("r1").Port("mid"), l.Node("r3").Port("side")
			for _, f := range families {
				sh(t, l.Node("r2"), fmt.Sprintf("F=%s N=%d TO=%v PIM=%v OTHER=%v; ip $F route flush $TO; %s",
					[]string{"-4", "-6"}[f], f+1, l.Link("a").Subnet(f), pim.Primary(f), other.Primary(f), script))
			}
			r2 := labtest.StartAll(t, l, ranges("ssm", nil), "r1", "r2")["r2"]
			carries(t, l.Node("h1"), l.Node("h2"), 1)

			r3 := labtest.Start(t, l.Node("r3"), l.Node("r3").Interfaces()+ranges("ssm", nil))
			for _, f := range families {
				awaitUpstream(t, r2, labtest.Group(f, 1), other) // which is the higher
			}
			check(t, r3.Stop())
			for _, f := range families {
				awaitUpstream(t, r2, labtest.Group(f, 1), pim)
			}
		})
	}
}

func TestARouteMayNameOnlyADevice(t *testing.T) {
	l := line(t)
	for _, f := range families {
		sh(t, l.Node("r2"), fmt.Sprintf("ip %s route flush %v; ip route add %[2]v dev mid", []string{"-4", "-6"}[f], l.Link("a").Subnet(f)))
	}
	labtest.StartAll(t, l, ranges("ssm", nil), "r1", "r2")
	carries(t, l.Node("h1"), l.Node("h2"), 1)
}

func TestALinkNeedsNoAddressButALinkLocalOne(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"bidir", "sparse", "dense"} {
		t.Run(mode, func(t *testing.T) {
			l := line(t)
			for i, p := range l.Link("mid").Ports {
				sh(t, p.Node, fmt.Sprintf("ip address flush dev mid scope global; ip -4 route add default via inet6 %v dev mid", l.Link("mid").Ports[1-i].Primary(inet.IPv6)))
			}
			routers := labtest.StartAll(t, l, ranges(mode, l.Node("r1")), "r1", "r2")
			labtest.AwaitRow(t, routers["r1"], api.Neighbors, "r2 by its loopback", func(n status.Neighbor) bool { return n.Address == l.Node("r2").Loopback(inet.IPv4) })
			carries(t, l.Node("h1"), l.Node("h2"), 1, routers["r2"])
			carries(t, l.Node("h2"), l.Node("h1"), 2, routers["r1"])
		})
	}
}

func TestTheNextHopMayBeAVRRPAddress(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]string{
		"on the interface": "ip address add $V4/32 dev mid; ip address add $V6/128 dev mid",
		"on a macvlan": `ip link add vrrp link mid address 00:00:5e:00:01:01 up type macvlan mode bridge
			ip address add $V4/24 dev vrrp; ip address add $V6/64 dev vrrp
			ip route replace $NET4 dev vrrp; ip -6 route add $NET6 dev vrrp metric 1`,
	} {
		t.Run(name, func(t *testing.T) {
			l := routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("mid", "r1", "r2", "r3", "h3"), lab.Wire("b", "r2", "h2"))
			mid, vip := l.Link("mid"), [...]netip.Addr{l.Link("mid").Phantom(inet.IPv4), netip.MustParseAddr("fe80::5e")}
			for _, f := range families {
				sh(t, l.Node("r2"), fmt.Sprintf("ip %s route flush %v; ip route add %[2]v via %v dev mid", []string{"-4", "-6"}[f], l.Link("a").Subnet(f), vip[f]))
			}
			labtest.StartAll(t, l, ranges("ssm", nil), "r1", "r2", "r3")
			sh(t, l.Node("r1"), fmt.Sprintf("V4=%v V6=%v NET4=%v NET6=%v; %s", vip[0], vip[1], mid.Subnet(inet.IPv4), mid.Subnet(inet.IPv6), script))
			carries(t, l.Node("h1"), l.Node("h2"), 1)
			carries(t, l.Node("h3"), l.Node("h1"), 2) // though r1's route to that source names the macvlan
		})
	}
}

// The RP has a route to the source's subnet, but not to the first of its link.
func TestRegistersComeFromAnAddressThatTheRPCanAnswer(t *testing.T) {
	l := line(t)
	r1, r2, seen := l.Node("r1"), l.Node("r2"), labtest.Capture(t, l.Link("mid"))
	sh(t, r1, "ip address flush dev a scope global; ip address add 10.99.0.1/24 dev a; ip address add fd99::1/64 dev a")
	for _, f := range families {
		sh(t, r1, fmt.Sprintf("ip address add %v/%d dev a", r1.Port("a").Addr(f), l.Link("a").Subnet(f).Bits()))
	}
	file := r1.Interfaces() + ranges("sparse", r2)
	r := labtest.StartAll(t, l, ranges("sparse", r2), "r1", "r2")["r1"]
	stoppedFrom := func(n int, want func(inet.Family) netip.Addr) {
		for _, f := range families {
			s := fullSender(t, l.Node("h1").Ports[0], labtest.Group(f, n))
			labtest.Await(t, fmt.Sprint("a Register-Stop to ", want(f)), func() bool {
				check(t, s.Send(1))
				for _, frame := range seen.Frames() {
					if m, ok := frame.Packet().Layer(wire.LayerType).(*wire.Layer); ok {
						stop, _ := m.Message.(*wire.RegisterStop)
						if stop != nil && stop.Group.Prefix.Addr() == s.Group && frame.Packet().NetworkLayer().NetworkFlow().Dst().String() == want(f).String() {
							return true
						}
					}
				}
				return false
			})
		}
	}
	stoppedFrom(1, r1.Port("a").Addr)
	check(t, r.Reload(file+fmt.Sprintf("[sparse]\nregister_source = [\"192.0.2.1\", %q, %q]\n", r1.Loopback(inet.IPv4), r1.Loopback(inet.IPv6))))
	labtest.Await(t, "the reload", func() bool { return strings.Contains(r.Log(), "msg=reloaded") })
	stoppedFrom(2, r1.Loopback)
}

func TestRPFRoutesMayComeFromAnotherTable(t *testing.T) {
	l := line(t)
	for _, f := range families {
		sh(t, l.Node("r2"), fmt.Sprintf("F=%s TO=%v; ip $F route flush $TO; ip route add $TO via %v dev mid table 100; ip $F rule add uidrange 0-0 lookup 100",
			[]string{"-4", "-6"}[f], l.Link("a").Subnet(f), l.Node("r1").Port("mid").Primary(f)))
	}
	labtest.StartAll(t, l, ranges("ssm", nil), "r1", "r2")
	carries(t, l.Node("h1"), l.Node("h2"), 1)
}
