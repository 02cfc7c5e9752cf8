package dataplane_test

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/google/gopacket/layers"

	"ramify/dataplane"
	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

func mld(group string) packet {
	return xdptest.Control(inet.ICMPv6, group).With(func(p *packet) { p.Extensions = []layers.IPProtocol{hopByHop} })
}

func captured(c *lab.Capture, frame []byte) bool {
	return slices.ContainsFunc(c.Frames(), func(f lab.Frame) bool { return bytes.Equal(f.Bytes, frame) })
}

// expectPunts requires that both kinds of punt work on the first link.
func (n *network) expectPunts(number int) {
	n.t.Helper()
	for _, p := range []packet{xdptest.Control(inet.PIM, "224.0.0.13"), mld("ff02::16")} {
		frame := p.Numbered(number, 40).Frame()
		check(n.t, n.source.Inject(frame))
		await(n.t, "a punt", func() bool { return n.punted(frame) == 1 })
	}
}

func TestControlTrafficIsPuntedAndTheHostKeepsItsOwn(t *testing.T) {
	n := newNetwork(t, dataplane.Options{}, lab.Plan{})
	host, err := n.node.Port("in").Capture()
	check(t, err)
	const ospf = 89
	cases := []struct {
		name   string
		packet packet
		punts  int
		host   bool
	}{
		{"IPv4 PIM", xdptest.Control(inet.PIM, "224.0.0.13"), 1, false},
		{"IPv6 PIM", xdptest.Control(inet.PIM, "ff02::d"), 1, false},
		{"an IGMP query", xdptest.Control(inet.IGMP, "224.0.0.1"), 1, true},
		{"IGMP to its group", xdptest.Control(inet.IGMP, "239.1.1.1").With(func(p *packet) { p.Options = []layers.IPv4Option{routerAlert} }), 1, true},
		{"an MLD query", mld("ff02::1"), 1, true},
		{"MLD to its group", mld("ff05::1"), 1, true},
		{"MLD without options", xdptest.Control(inet.ICMPv6, "ff02::16"), 1, true},
		{"ND", xdptest.Control(inet.ICMPv6, "ff02::1:ff00:2").With(func(p *packet) { p.TTL = 255 }), 0, true},
		{"OSPF", xdptest.Control(ospf, "224.0.0.5"), 0, true},
		{"mDNS", xdptest.Control(inet.UDP, "ff02::fb"), 0, true},
	}
	for _, c := range cases {
		check(t, n.source.Inject(c.packet.Frame()))
		await(t, c.name, func() bool {
			return n.punted(c.packet.Frame()) >= c.punts && (!c.host || captured(host, c.packet.Frame()))
		})
	}
	n.expectPunts(1) // anything punted in error has come by now
	for _, c := range cases {
		if punts, seen := n.punted(c.packet.Frame()), captured(host, c.packet.Frame()); punts != c.punts || seen != c.host {
			t.Errorf("%s: %d punts, seen by the host %v; want %d and %v", c.name, punts, seen, c.punts, c.host)
		}
	}
	if got := n.in.counters().RXPackets; got != 0 {
		t.Errorf("%d of them went to a worker", got)
	}
}

func TestPuntsOutlastTheirRingWhileTheWorkerSleeps(t *testing.T) {
	n := newNetwork(t, dataplane.Options{RingSize: 64}, lab.Plan{})
	for number := range 300 {
		n.expectPunts(number)
	}
}

func TestTheJoinsOfAHundredThousandGroupsWaitForASlowReader(t *testing.T) {
	const messages = 1370
	var punts atomic.Int32
	sent, cancel := context.WithCancel(t.Context())
	defer cancel()
	frame := xdptest.Control(inet.PIM, "224.0.0.13").Numbered(0, 1480).Frame()
	n := newNetwork(t, dataplane.Options{Punt: func(_ mfib.Iface, f []byte) {
		if bytes.Equal(f, frame) {
			<-sent.Done()
			punts.Add(1)
		}
	}}, lab.Plan{})
	check(t, n.source.Inject(slices.Repeat([][]byte{frame}, messages)...))
	cancel()
	await(t, "every message", func() bool { return int(punts.Load())+n.in.dropped() == messages })
	n.in.awaitDrops(drops{})
}

func TestUnicastStillReachesTheHost(t *testing.T) {
	n := newNetwork(t, dataplane.Options{}, lab.Plan{})
	for f := range inet.Family(inet.Families) { // which takes ARP and ND
		var server net.Listener
		check(t, n.node.Do(func() (err error) {
			server, err = net.Listen("tcp", netip.AddrPortFrom(n.node.Port("in").Addr(f), 0).String())
			return err
		}))
		defer server.Close()
		check(t, n.source.Node.Do(func() error {
			conn, err := net.DialTimeout("tcp", server.Addr().String(), lab.Patience)
			if err != nil {
				return err
			}
			return conn.Close()
		}))
	}
}
