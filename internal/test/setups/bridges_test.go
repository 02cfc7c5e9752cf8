package setups

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/pim/status"
)

func TestABridgeDoesNotTakeItsVLANsForItsOwn(t *testing.T) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"))
	r1, h1 := l.Node("r1"), l.Node("h1").Ports[0]
	replace(t, r1.Port("a"), "ip link add name a type bridge mcast_snooping 0; ip link set under master a")
	r := labtest.Start(t, r1, r1.Interfaces()+ranges("bidir", r1))
	for _, f := range families {
		s := fullSender(t, h1, labtest.Group(f, 1))
		member := join(t, l.Node("h2").Ports[0], s.Group)
		check(t, member.Probe(s))
		before, first := labtest.Counters(t, r, "a").RXPackets, s.Sent()
		tagged := xdptest.To(s.Group.String())
		tagged.VLAN = 100
		check(t, h1.Inject(slices.Repeat([][]byte{tagged.Frame()}, 20)...))
		labtest.ExactlyOnce(t, s, member)
		if taken := labtest.Counters(t, r, "a").RXPackets - before; taken > s.Sent()-first {
			t.Errorf("%v: the router took %d packets, and %d were untagged", f, taken, s.Sent()-first)
		}
	}
}

func TestASnoopingBridgeGivesAStreamOnlyToPortsThatJoined(t *testing.T) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"), lab.Wire("idle", "r1", "h3"))
	r1 := l.Node("r1")
	replace(t, r1.Port("b"), "ip link add name b type bridge mcast_snooping 1; ip link set under master b; ip address flush dev idle; ip link set idle master b")
	labtest.Start(t, r1, `interface = [{name = "a"}, {name = "b"}]`+"\n"+ranges("bidir", r1))
	idle := capture(t, l.Node("h3").Ports[0])
	for _, f := range families {
		s := fullSender(t, l.Node("h1").Ports[0], labtest.Group(f, 1))
		member := join(t, l.Node("h2").Ports[0], s.Group)
		labtest.Await(t, "the bridge to trust the querier", func() bool {
			from := s.Sent()
			check(t, member.Probe(s))
			time.Sleep(100 * time.Millisecond)
			return datagrams(idle, s, from) == 0
		})
		from := s.Sent()
		if labtest.ExactlyOnce(t, s, member); datagrams(idle, s, from) > 0 {
			t.Errorf("%v: the port that did not join got %d datagrams", f, datagrams(idle, s, from))
		}
	}
}

func TestASnoopingSwitchFindsEveryRouter(t *testing.T) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("lan", "r1", "r2"), lab.Wire("b", "r2", "h2"))
	wire, seen := l.Link("lan").Switch, labtest.Capture(t, l.Link("lan"))
	bridge := strings.Fields(sh(t, wire, "ip -brief link show type bridge"))[0]
	sh(t, wire, "ip link set "+bridge+" type bridge mcast_snooping 1")
	labtest.Start(t, l.Node("r1"), l.Node("r1").Interfaces()+ranges("sparse", l.Node("r1")))
	// Once it trusts r1 as querier, it sends r2 nothing that r2 has not asked for.
	unasked, heard := fullSender(t, l.Node("r1").Port("lan"), labtest.Group(inet.IPv6, 9)), capture(t, l.Node("r2").Port("lan"))
	labtest.Await(t, "the switch to filter", func() bool {
		check(t, unasked.Send(1))
		time.Sleep(50 * time.Millisecond)
		return datagrams(heard, unasked, unasked.Sent()-1) == 0
	})
	r2 := labtest.Start(t, l.Node("r2"), l.Node("r2").Interfaces()+ranges("sparse", l.Node("r1")))
	carries(t, l.Node("h1"), l.Node("h2"), 1)

	joined := sh(t, l.Node("r2"), "ip maddress show dev lan")
	for _, group := range []string{"224.0.0.2", "224.0.0.13", "224.0.0.22", "ff02::2", "ff02::d", "ff02::16"} {
		if !slices.Contains(strings.Fields(joined), group) {
			t.Errorf("the router has not joined %s:\n%s", group, joined)
		}
	}
	before := labtest.Counters(t, r2, "lan").RXPackets
	check(t, unasked.Send(20))
	labtest.Await(t, "r2 to get a group that nobody has joined", func() bool { return labtest.Counters(t, r2, "lan").RXPackets >= before+20 })
	check(t, r2.Stop())
	sent := labtest.SentBy(seen, l.Node("r2").Port("lan"))
	for _, filter := range []string{
		"ip.dst == 224.0.0.106 && ip.ttl == 1 && ip.opt.ra == 0 && igmp.type == 0x30", "icmpv6.type == 151 && ipv6.hlim == 1 && icmpv6.checksum.status == 1", "icmpv6.type == 153",
	} {
		if len(labtest.Tshark(t, sent, "-Y", filter)) == 0 {
			t.Errorf("tshark finds no frame with %s", filter)
		}
	}
}

// container gives a node a macvlan on another's interface, in place of its own veth.
func container(t *testing.T, p *lab.Port, on *lab.Port) {
	t.Helper()
	sh(t, on.Node, fmt.Sprintf("ip link add child link %s type macvlan mode bridge", on.Link.Name))
	labtest.Move(t, on.Node, "child", p.Node)
	sh(t, p.Node, fmt.Sprintf("ip link del dev %s; ip link set child name %[1]s", p.Link.Name))
	adopt(t, p)
}

func TestAContainerOnAMacvlanKeepsItsStreams(t *testing.T) {
	l := routed(t, lab.LAN("a", "h1", "r1", "c", "r0"), lab.Wire("b", "r1", "h2"))
	r1, child, h1 := l.Node("r1"), l.Node("c").Ports[0], l.Node("h1").Ports[0]
	container(t, child, r1.Port("a"))
	var early [inet.Families]*lab.Receiver
	for _, f := range families {
		early[f] = join(t, child, labtest.Group(f, 1))
	}
	r := labtest.Start(t, r1, r1.Interfaces()+ranges("bidir", r1))
	for _, f := range families {
		for n, member := range map[int]*lab.Receiver{1: early[f], 2: join(t, child, labtest.Group(f, 2))} {
			labtest.ExactlyOnce(t, fullSender(t, h1, labtest.Group(f, n)), member, join(t, l.Node("h2").Ports[0], labtest.Group(f, n)))
		}
	}
	awaitInterface(t, r, "a", func(i api.Interface) bool { return i.XDP == "native" && i.Shared == "" })
	carries(t, child.Node, l.Node("h2"), 3)

	// A router in the container wants every group, and PIM.
	inner := labtest.Start(t, child.Node, child.Node.Interfaces())
	labtest.Start(t, l.Node("r0"), l.Node("r0").Interfaces())
	awaitInterface(t, r, "a", func(i api.Interface) bool { return i.Shared != "" })
	for _, f := range families {
		for _, router := range []*lab.Router{r, inner} {
			labtest.AwaitRow(t, router, api.Neighbors, "r0", func(n status.Neighbor) bool { return n.Address == l.Node("r0").Ports[0].Primary(f) })
		}
	}
	before := labtest.Counters(t, inner, "a").RXPackets
	carries(t, h1.Node, l.Node("h2"), 4)
	labtest.AwaitRow(t, inner, api.Counters, "all of a group that it has not joined", func(c api.InterfaceCounters) bool { return c.RXPackets >= before+200 })
}

func TestABridgeKeepsTheFramesOfAPortThatIsServed(t *testing.T) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"), lab.Wire("c", "r1", "h3"))
	r1 := l.Node("r1")
	sh(t, r1, "ip link add name br up type bridge mcast_snooping 0; ip link set dev a master br; ip link set dev c master br")
	r := labtest.Start(t, r1, `route = [{group = "239.0.0.0/8", from = "a", to = "b"}, {group = "ff05::/16", from = "a", to = "b"}]`)
	awaitInterface(t, r, "a", func(i api.Interface) bool { return strings.Contains(i.Shared, "a port of br") })
	carries(t, l.Node("h1"), l.Node("h2"), 1)
	carries(t, l.Node("h1"), l.Node("h3"), 2)
}

func TestStackedDevicesWorkInAnyOrder(t *testing.T) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"))
	r1 := l.Node("r1")
	sh(t, r1, "ip link add upper link a up type macvlan mode bridge")
	const upper, lower = `{name = "upper", xdp = "generic"}`, `{name = "a"}`
	file := func(first ...string) string {
		return fmt.Sprintf("interface = [%s, {name = \"b\"}]\n", strings.Join(first, ", ")) + `route = [{group = "239.0.0.0/8", from = "a", to = "b"}, {group = "ff05::/16", from = "upper", to = "b"}]`
	}
	for n, order := range [][]string{{upper, lower}, {lower, upper}} {
		r := labtest.Start(t, r1, file(order...))
		awaitInterface(t, r, "a", inMode("native"))
		awaitInterface(t, r, "upper", inMode("generic"))
		carries(t, l.Node("h1"), l.Node("h2"), n)
		if check(t, r.Stop()); !strings.Contains(r.Log(), "on the wire of another interface") {
			t.Errorf("no warning of the one wire:\n%s", r.Log())
		}
	}
	r := labtest.Start(t, r1, "interface = "+upper)
	check(t, r.Reload(file(upper, lower)))
	awaitInterface(t, r, "a", func(i api.Interface) bool { return i.XDP == "socket" && strings.Contains(i.XDPWhy, "stacked on it") })
	carries(t, l.Node("h1"), l.Node("h2"), 2)
}

func TestAReloadMovesAPortBetweenXDPAndSockets(t *testing.T) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"))
	r1 := l.Node("r1")
	replace(t, r1.Port("b"), "ip link add name b type bridge mcast_snooping 0; ip link set under master b")
	file := func(a, b string) string {
		return fmt.Sprintf("interface = [{name = \"a\", xdp = %q}, {name = \"b\", xdp = %q}]\n", a, b) + ranges("bidir", r1)
	}
	r := labtest.Start(t, r1, file("auto", "auto"))
	for n, c := range []struct{ a, b, modeA, modeB string }{
		{"off", "generic", "socket", "generic"}, {"auto", "auto", "native", "socket"}, {"off", "copy", "native", "socket"},
	} {
		if check(t, r.Reload(file(c.a, c.b))); c.b == "copy" {
			labtest.Await(t, "the refusal", func() bool { return strings.Contains(r.Log(), "reload refused") })
		}
		awaitInterface(t, r, "a", inMode(c.modeA))
		awaitInterface(t, r, "b", inMode(c.modeB))
		carries(t, l.Node("h1"), l.Node("h2"), 2*n)
		carries(t, l.Node("h2"), l.Node("h1"), 2*n+1)
	}
}
