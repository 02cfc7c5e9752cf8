package e2e

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/pim/wire"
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
			labtest.AwaitRow(t, r, api.Interfaces, "packet sockets", func(i api.Interface) bool { return i.Name == "upper" && i.XDP == "socket" })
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
			if got := member.FinalTally(s, span[0], span[1]); got.Lost+got.Doubled > 0 {
				t.Errorf("while the program joined or left, the member got %v", got)
			}
		}
	})
}

func TestTheXDPModeFollowsTheFile(t *testing.T) {
	t.Parallel()
	l := single(t)
	r1, group := l.Node("r1"), labtest.Group(inet.IPv4, 1)
	config := func(mode string) string {
		return r1.Interfaces(fmt.Sprintf("xdp = %q", mode), `hello_interval = "1s"`) + bidirAt(r1, inet.IPv4)
	}
	const refusal = `XDP mode "zero-copy" cannot be had: the driver has no zero-copy`
	if _, err := r1.StartRouter(labtest.Binary, config("zero-copy")); err == nil || !strings.Contains(err.Error(), refusal) {
		t.Fatalf("a start in zero-copy mode on veth: %v", err)
	}

	r := labtest.Start(t, r1, config("generic"))
	member, s := labtest.Join(t, l.Node("h2"), group), labtest.Sender(t, l.Node("h1"), group)
	s.Size = fullSize(inet.IPv4)
	hellos := uint64(0)
	expect := func(mode string) {
		t.Helper()
		for _, p := range r1.Ports {
			labtest.AwaitRow(t, r, api.Interfaces, mode, func(i api.Interface) bool { return i.Name == p.Link.Name && i.XDP == mode })
		}
		labtest.ExactlyOnce(t, s, member)
		from, hello := l.Node("h1").Ports[0], xdptest.Control(inet.PIM, "224.0.0.13")
		hello.Source = from.Addr(inet.IPv4)
		hello.Payload = wire.Marshal(&wire.Hello{Bidir: true}, hello.Source, hello.Group)
		check(t, from.Inject(hello.Frame()))
		hellos++
		labtest.Await(t, "the Hello, once", func() bool { return labtest.Counters(t, r, from.Link.Name).Control.Received["hello"] == hellos })
	}
	expect("generic")
	check(t, r.Reload(config("copy")))
	expect("native")
	check(t, r.Reload(config("zero-copy")))
	labtest.Await(t, "the refusal", func() bool { return strings.Contains(r.Log(), "reload refused") })
	expect("native")
	check(t, r.Reload(config("generic")))
	expect("generic")
}

// The kernel announces no queue that a tap device gains.
func TestAQueueThatComesLaterGetsASocket(t *testing.T) {
	t.Parallel()
	r1 := single(t).Node("r1")
	addQueue := func() *os.File {
		tap := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "vm"}, Mode: netlink.TUNTAP_MODE_TAP, Flags: netlink.TUNTAP_NO_PI | netlink.TUNTAP_MULTI_QUEUE, Queues: 1}
		check(t, r1.Do(func() error { return r1.Netlink.LinkAdd(tap) }))
		t.Cleanup(func() { _ = tap.Fds[0].Close() })
		check(t, r1.Netlink.LinkSetUp(tap))
		return tap.Fds[0]
	}
	addQueue()
	r := labtest.Start(t, r1, "[[interface]]\nname = 'vm'\n")
	time.Sleep(time.Second) // for the kernel's news of the link itself to pass
	later := addQueue()
	labtest.Await(t, "a packet from the second queue", func() bool {
		_, err := later.Write(xdptest.To("239.1.1.1").Frame())
		check(t, err)
		return labtest.Counters(t, r, "vm").RXPackets > 0
	})
}
