//go:build interop

package interop

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket/layers"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// The trunk itself is not in the configuration, and the host plays all that is on its VLANs.
func TestVLANsOnVirtioNet(t *testing.T) {
	l := routed(t, lab.Wire("trunk", "h1", "r1"), lab.Wire("plain", "h2", "r1"))
	g := guest.Boot(t, l.Node("r1"))
	g.Modprobe(t, "8021q")
	g.Shell(t, `for v in 123:10.101.10.1 456:10.45.6.1; do
		ip link add link trunk name trunk.${v%:*} type vlan id ${v%:*}
		ip address add ${v#*:}/24 dev trunk.${v%:*}
		ip link set trunk.${v%:*} up
	done
	for v in 100 200; do ip link add link trunk name trunk.$v up type vlan id $v; done`)
	r1 := g.StartRamify(t, `
		interface = [{name = "trunk.123"}, {name = "trunk.456"}, {name = "plain"}]
		range = {groups = "224.0.0.0/4", mode = "bidir", rp = "10.101.10.1"}
		route = [{group = "238.1.1.1", from = "trunk.100", to = "trunk.200"}, {group = "ff08::1", from = "trunk.100", to = "trunk.200"}]`)
	for _, name := range []string{"trunk.123", "trunk.456"} {
		guest.AwaitRow(t, r1, api.Interfaces, name+" in native mode", func(i api.Interface) bool { return i.Name == name && i.XDP == "native" && i.Shared == "" })
	}
	if devices := g.Shell(t, "ls -l /proc/*/fd 2>/dev/null | grep -c bpf.link"); strings.TrimSpace(devices) != "2" {
		t.Errorf("want two XDP programs, the trunk's and that of plain:\n%s", devices)
	}

	host := l.Node("h1").Port("trunk")
	heard, err := host.Capture()
	check(t, err)
	group := netip.MustParseAddr("235.0.2.1")
	fromVLAN456 := func(protocol inet.Protocol, to netip.Addr, payload []byte) {
		p := xdptest.Control(protocol, to.String())
		p.VLAN, p.Source, p.Payload = 456, netip.MustParseAddr("10.45.6.9"), payload
		check(t, host.Inject(p.Frame()))
	}
	report := append([]byte{0x16, 0, 0, 0}, group.AsSlice()...)
	sum := inet.Sum(0).Add(report).Checksum()
	report[2], report[3] = byte(sum>>8), byte(sum)
	fromVLAN456(inet.IGMP, group, report)
	guest.AwaitRow(t, r1, api.Routes, "the member's route", func(r status.Route) bool {
		return r.Groups.Addr() == group && slices.Contains(r.Out, "trunk.456")
	})

	replay := func(t *testing.T, frames [][]byte) {
		t.Helper()
		before := len(heard.Frames())
		var want, got [][]byte
		for _, f := range frames {
			want = append(want, lab.Frame{Bytes: f}.Packet().NetworkLayer().LayerPayload())
		}
		check(t, host.Inject(frames...))
		guest.Await(t, "the copies", func() bool {
			got = nil
			for _, f := range heard.Frames()[before:] {
				p := f.Packet()
				if tag, tagged := p.Layer(layers.LayerTypeDot1Q).(*layers.Dot1Q); tagged && tag.VLANIdentifier == 456 && p.Layer(layers.LayerTypeUDP) != nil {
					got = append(got, p.NetworkLayer().LayerPayload())
				}
			}
			return len(got) >= len(want)
		})
		if t.Logf("%d datagrams", len(want)); len(want) == 0 || !slices.EqualFunc(got, want, bytes.Equal) {
			t.Errorf("%d came out on VLAN 456, and they differ", len(got))
		}
	}
	full := xdptest.To(group.String()).Numbered(0, 1472)
	full.VLAN = 123
	t.Run("a full frame", func(t *testing.T) { replay(t, [][]byte{full.Frame()}) })
	t.Run("the MPEG capture", func(t *testing.T) {
		var frames [][]byte
		for _, f := range labtest.ReadCapture(t, "tsduck/test-162.pcap") {
			frames = append(frames, f.Bytes)
		}
		replay(t, frames)
	})

	t.Run("priorities", func(t *testing.T) { keepsPriority(t, host, "238.1.1.1", "ff08::1") })

	t.Run("PIM", func(t *testing.T) {
		from := netip.MustParseAddr("10.45.6.9")
		fromVLAN456(inet.PIM, wire.AllRouters(from), wire.Marshal(&wire.Hello{}, from, wire.AllRouters(from)))
		guest.AwaitRow(t, r1, api.Neighbors, "the neighbor", func(n status.Neighbor) bool { return n.Interface == "trunk.456" && n.Address == from })
	})

	// This kernel does not announce the host's groups, so the router has to look.
	t.Run("a program on the router", func(t *testing.T) {
		g.Shell(t, "echo 0 > /proc/sys/net/ipv4/icmp_echo_ignore_broadcasts; ip address add 239.7.7.7/32 dev plain autojoin")
		pinger := l.Node("h2").Port("plain")
		answers, err := pinger.Capture()
		check(t, err)
		ping := xdptest.Control(inet.Protocol(layers.IPProtocolICMPv4), "239.7.7.7")
		ping.From, ping.Source, ping.Payload = pinger.MAC, pinger.Addr(inet.IPv4), []byte{8, 0, 0xf7, 0xff, 0, 0, 0, 0}
		guest.Await(t, "an answer to a ping of the group", func() bool {
			check(t, pinger.Inject(ping.Frame()))
			return slices.ContainsFunc(answers.Frames(), func(f lab.Frame) bool { return f.Packet().Layer(layers.LayerTypeICMPv4) != nil })
		})
	})

	// The driver refuses to let go of its program at this MTU.
	t.Run("the MTU grows under native XDP", func(t *testing.T) {
		g.Shell(t, "ip link set plain mtu 9000")
		guest.AwaitRow(t, r1, api.Interfaces, "the new MTU", func(i api.Interface) bool { return i.Name == "plain" && i.MTU == 9000 && i.State == api.Up })
		s := labtest.Sender(t, l.Node("h2"), group)
		guest.Await(t, "a datagram to cross", func() bool {
			check(t, s.Send(1))
			return slices.ContainsFunc(heard.Frames(), func(f lab.Frame) bool { _, ours := labtest.Datagram(f, s); return ours })
		})
	})
}
