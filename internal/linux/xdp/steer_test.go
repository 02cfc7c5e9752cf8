package xdp

import (
	"testing"

	"github.com/cilium/ebpf"
	"github.com/google/gopacket/layers"

	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
)

type target string

const (
	toKernel   target = "the kernel"
	toData     target = "the data socket"
	toPriority target = "the priority socket"
)

// steering returns the program's decision as a function. A test run tells only
// the verdict, so it leaves the priority map empty: PIM shows as unserved.
func steering(t *testing.T) func(frame []byte) target {
	t.Helper()
	near, _ := newWire(t, 0, 0)
	return steeringOf(t, mustAttach(t, near))
}

func steeringOf(t *testing.T, a *served) func(frame []byte) target {
	t.Helper()
	labtest.Check(t, a.objects.Priority.Delete(uint32(0)))
	const drop, pass, redirect = 1, 2, 4
	return func(frame []byte) target {
		before := unserved(t, a)
		verdict, err := a.objects.Ramify.Run(&ebpf.RunOptions{Data: frame})
		labtest.Check(t, err)
		switch counted := unserved(t, a) - before; {
		case verdict == pass && counted == 0:
			return toKernel
		case verdict == redirect && counted == 0:
			return toData
		case verdict == drop && counted == 1:
			return toPriority
		}
		return "nowhere"
	}
}

func TestSteering(t *testing.T) {
	type packet = xdptest.Packet
	udp, control := xdptest.To, xdptest.Control
	routed := func(p *packet) { p.TTL = 8 }
	tagged := func(p *packet) { p.VLAN = 7 }
	hopByHop := func(p *packet) { p.Extensions = []layers.IPProtocol{layers.IPProtocolIPv6HopByHop} }
	const ospf = 89

	steer := steering(t)
	for want, packets := range map[target]map[string]packet{
		toData: {
			"lowest routable group":  udp("224.0.1.0"),
			"highest group":          udp("239.255.255.255"),
			"TTL 1, to be counted":   control(inet.UDP, "239.1.1.1"),
			"hop limit 1":            control(inet.UDP, "ff05::1"),
			"a fragment":             udp("239.1.1.1").With(func(p *packet) { p.FragmentOffset = 9 }),
			"realm scope":            udp("ff03::1"),
			"global SSM":             udp("ff3e::1"),
			"hop-by-hop options":     udp("ff05::1").With(hopByHop),
			"ping to a group":        control(inet.ICMPv6, "ff05::1").With(routed),
			"PIM to a routed group":  control(inet.PIM, "239.0.0.13"),
			"PIM to site scope ::d":  control(inet.PIM, "ff05::d"),
			"options, hop limit one": control(inet.UDP, "ff05::1").With(hopByHop),
		},
		toPriority: {
			"IPv4 PIM": control(inet.PIM, "224.0.0.13"),
			"IPv6 PIM": control(inet.PIM, "ff02::d"),
		},
		toKernel: {
			"IPv4 unicast":            udp("223.255.255.255"),
			"class E":                 udp("240.0.0.1"),
			"broadcast":               udp("255.255.255.255"),
			"IPv6 unicast":            udp("2001:db8::2"),
			"unicast PIM":             control(inet.PIM, "192.0.2.2"),
			"unicast IPv6 PIM":        control(inet.PIM, "fe80::d"),
			"PIM to all routers":      control(inet.PIM, "224.0.0.2"),
			"PIM to ff02::1:d":        control(inet.PIM, "ff02::1:d"),
			"UDP to the PIM group":    udp("224.0.0.13"),
			"UDP to ff02::d":          udp("ff02::d"),
			"OSPF":                    control(ospf, "224.0.0.5"),
			"OSPFv3":                  control(ospf, "ff02::5"),
			"highest link-local":      udp("224.0.0.255"),
			"interface scope":         udp("ff01::1"),
			"link scope with flags":   udp("ff32::1"),
			"neighbour solicitation":  control(inet.ICMPv6, "ff02::1:ff00:1").With(routed),
			"IGMP query":              control(inet.IGMP, "224.0.0.1"),
			"IGMP to its group":       control(inet.IGMP, "239.1.1.1"),
			"MLD to its group":        control(inet.ICMPv6, "ff05::1").With(hopByHop),
			"MLD without its options": control(inet.ICMPv6, "ff05::1"),
			"tagged data":             udp("239.1.1.1").With(tagged),
			"tagged PIM":              control(inet.PIM, "ff02::d").With(tagged),
		},
	} {
		for name, p := range packets {
			if got := steer(p.Frame()); got != want {
				t.Errorf("%s goes to %s, want %s", name, got, want)
			}
		}
	}

	arp := udp("239.1.1.1").Frame()
	arp[13] = 0x06
	if got := steer(arp); got != toKernel {
		t.Errorf("ARP goes to %s", got)
	}
}

func TestAFrameWithoutAWholeIPHeaderGoesToTheKernel(t *testing.T) {
	const etherLen = 14
	steer := steering(t)
	for _, c := range []struct {
		packet xdptest.Packet
		whole  target
	}{
		{xdptest.To("239.1.1.1"), toData},
		{xdptest.To("ff05::1").With(func(p *xdptest.Packet) { p.Extensions = []layers.IPProtocol{layers.IPProtocolIPv6HopByHop} }), toData},
		{xdptest.Control(inet.PIM, "224.0.0.13"), toPriority},
		{xdptest.Control(inet.PIM, "ff02::d"), toPriority},
	} {
		frame := c.packet.Frame()
		for length := etherLen; length <= len(frame); length++ {
			want := c.whole
			if length < etherLen+inet.FamilyOf(c.packet.Group).HeaderLen() {
				want = toKernel
			}
			if got := steer(frame[:length]); got != want {
				t.Errorf("%d bytes for %v go to %s, want %s", length, c.packet.Group, got, want)
			}
		}
	}
}
