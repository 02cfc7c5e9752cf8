package e2e

import (
	"fmt"
	"net"
	"testing"

	"github.com/vishvananda/netlink"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
)

// stack puts another device on top of a port's veth. It gets the port's name
// and addresses.
func stack(t *testing.T, p *lab.Port, build func(upper netlink.LinkAttrs, lower netlink.Link) netlink.Link) {
	t.Helper()
	h, lower := p.Node.Netlink, p.Device()
	check(t, p.SetUp(false))
	addresses, err := h.AddrList(lower, netlink.FAMILY_ALL)
	check(t, err)
	for _, a := range addresses {
		check(t, h.AddrDel(lower, &a))
	}
	check(t, h.LinkSetName(lower, "under-"+p.Link.Name))
	check(t, h.LinkSetHardwareAddr(lower, append(net.HardwareAddr{6}, p.MAC[1:]...)))
	check(t, h.LinkSetUp(lower))

	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.HardwareAddr, attrs.MTU = p.Link.Name, p.MAC[:], 1500
	upper := build(attrs, lower)
	check(t, h.LinkAdd(upper))
	if upper.Type() == "bridge" {
		check(t, h.LinkSetMaster(lower, upper))
	}
	p.Index = upper.Attrs().Index
	check(t, p.SetUp(true))
}

func TestBridgesMacvlanAndVXLAN(t *testing.T) {
	t.Parallel()
	bridge := func(snooping bool) func(*testing.T, *lab.Link) {
		return func(t *testing.T, link *lab.Link) {
			stack(t, link.Ports[0], func(upper netlink.LinkAttrs, _ netlink.Link) netlink.Link {
				return &netlink.Bridge{LinkAttrs: upper, MulticastSnooping: &snooping}
			})
		}
	}
	for name, convert := range map[string]func(*testing.T, *lab.Link){
		"bridge":          bridge(false),
		"snooping bridge": bridge(true),
		"macvlan": func(t *testing.T, link *lab.Link) {
			stack(t, link.Ports[0], func(upper netlink.LinkAttrs, lower netlink.Link) netlink.Link {
				upper.ParentIndex = lower.Attrs().Index
				return &netlink.Macvlan{LinkAttrs: upper, Mode: netlink.MACVLAN_MODE_BRIDGE}
			})
		},
		"vxlan": func(t *testing.T, link *lab.Link) {
			for i, p := range link.Ports {
				stack(t, p, func(upper netlink.LinkAttrs, lower netlink.Link) netlink.Link {
					own, err := netlink.ParseAddr(fmt.Sprintf("192.0.2.%d/24", 1+i))
					check(t, err)
					check(t, p.Node.Netlink.AddrAdd(lower, own))
					return &netlink.Vxlan{LinkAttrs: upper, VxlanId: 42, Port: 4789, Group: net.IPv4(192, 0, 2, byte(2-i)), Learning: true}
				})
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			upper := lab.Wire("upper", "r1", "h2")
			upper.MTU = 1600
			l := labtest.Build(t, lab.Wire("a", "h1", "r1"), upper)
			convert(t, l.Link("upper"))
			check(t, l.RouteAll())
			r1 := l.Node("r1")
			// A snooping bridge floods until a querier has been there for a response interval.
			r := labtest.Start(t, r1, r1.Interfaces(`query_response_interval = "100ms"`)+bidirAt(r1, inet.IPv4)+bidirAt(r1, inet.IPv6))
			labtest.AwaitRow(t, r, api.Interfaces, "generic XDP", func(i api.Interface) bool { return i.Name == "upper" && i.XDP == "generic" })
			labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
				for n, hosts := range [][2]string{{"h1", "h2"}, {"h2", "h1"}} {
					group := labtest.Group(f, n)
					member, s := labtest.Join(t, l.Node(hosts[1]), group), labtest.Sender(t, l.Node(hosts[0]), group)
					for _, s.Size = range []int{8, 500, 1452} {
						labtest.ExactlyOnce(t, s, member)
					}
				}
			})
		})
	}
}

func TestProgramsOnTheRouterGetTheirGroups(t *testing.T) {
	t.Parallel()
	l := single(t)
	r1 := l.Node("r1")
	early := labtest.Join(t, r1, labtest.Group(inet.IPv4, 9))
	labtest.Start(t, r1, r1.Interfaces()+bidirAt(r1, inet.IPv4)+bidirAt(r1, inet.IPv6))
	labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h1"), labtest.Group(inet.IPv4, 9)), early)

	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		group := labtest.Group(f, 1)
		s, member := labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group)
		check(t, member.Probe(s))
		first := s.Sent()
		program := labtest.Join(t, r1, group)
		labtest.ExactlyOnce(t, s, program, member)
		check(t, s.SetTTL(1)) // as PTP has it
		local := s.Sent()
		labtest.ExactlyOnce(t, s, program)
		check(t, s.SetTTL(8))
		again := s.Sent()
		program.Leave()
		labtest.ExactlyOnce(t, s, member)
		for _, span := range [][2]lab.Sequence{{first, local}, {again, s.Sent() - 1}} {
			if got := member.Tally(s, span[0], span[1]); got.Lost+got.Doubled > 0 {
				t.Errorf("while the program joined or left, the member got %v", got)
			}
		}
	})
}
