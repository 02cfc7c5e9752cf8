package e2e

import (
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket/layers"
	"golang.org/x/net/ipv4"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

var autoRPDiscovery = netip.MustParseAddrPort("224.0.1.40:496")

// autoRPMapping gives an RP 239.0.0.0/8 as BIDIR and 238.0.0.0/8 as sparse, but
// for the negative 238.1.0.0/16. The holdtime tells messages apart.
func autoRPMapping(rp netip.Addr, holdtime byte) []byte {
	return slices.Concat([]byte{0x12, 1, 0, holdtime, 0, 0, 0, 0}, rp.AsSlice(),
		[]byte{3, 3, 2, 8, 239, 0, 0, 0, 0, 8, 238, 0, 0, 0, 1, 16, 238, 1, 0, 0})
}

// mappingAgent returns a function that sends from an ordinary socket.
func mappingAgent(t *testing.T, host *lab.Node) func(ttl int, message []byte) {
	t.Helper()
	var conn *net.UDPConn
	check(t, host.Do(func() (err error) {
		conn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(host.Ports[0].Addr(inet.IPv4), autoRPDiscovery.Port())))
		return err
	}))
	t.Cleanup(func() { _ = conn.Close() })
	return func(ttl int, message []byte) {
		t.Helper()
		check(t, ipv4.NewPacketConn(conn).SetMulticastTTL(ttl))
		_, err := conn.WriteToUDPAddrPort(message, autoRPDiscovery)
		check(t, err)
	}
}

func autoRPFrames(c *lab.Capture) []lab.Frame {
	return slices.DeleteFunc(slices.Clone(c.Frames()), func(f lab.Frame) bool {
		udp, ok := f.Packet().TransportLayer().(*layers.UDP)
		return !ok || uint16(udp.DstPort) != autoRPDiscovery.Port()
	})
}

func TestAutoRPIsLearnedAndFloodedAcrossASharedLAN(t *testing.T) {
	t.Parallel()
	plans := append(diamond(), lab.LAN("edge", "r4", "h4"))
	plans[3] = lab.LAN("lan", "r2", "r3", "r4")
	l, group := routed(t, plans...), labtest.Group(inet.IPv4, 1)
	lan, edge, rp := labtest.Capture(t, l.Link("lan")), labtest.Capture(t, l.Link("edge")), l.Node("r1").Loopback(inet.IPv4)
	routers, send := map[string]*lab.Router{}, mappingAgent(t, l.Node("h1"))
	for _, name := range []string{"r1", "r2", "r3", "r4"} {
		routers[name] = labtest.Start(t, l.Node(name), l.Node(name).Interfaces("hello_interval = 1")+rpExample(t, "Auto-RP"))
	}
	member, err := l.Node("h4").Ports[0].Listen(autoRPDiscovery, lab.Filter{})
	check(t, err)
	defer member.Close()
	// Both the host and the listening routers are members.
	for _, link := range []string{"edge", "lan"} {
		labtest.AwaitRow(t, routers["r4"], api.Groups, "a member on "+link, func(g status.Group) bool { return g.Interface == link && g.Group == autoRPDiscovery.Addr() })
	}
	for name, neighbors := range map[string]int{"r1": 2, "r2": 3, "r3": 3, "r4": 2} {
		labtest.Await(t, "the neighbors of "+name, func() bool { return len(lab.Show(routers[name], api.Neighbors)) == neighbors*inet.Families })
	}

	send(1, autoRPMapping(rp, 100))
	awaitRP(t, group, rp, routers["r1"])
	const messages = 10
	for i := range messages {
		send(16, autoRPMapping(rp, byte(181+i)))
		labtest.Await(t, "the mapping at the edge", func() bool { return len(autoRPFrames(edge)) > i })
	}
	awaitRP(t, group, rp, routers["r2"], routers["r3"], routers["r4"])
	labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h4"), group))
	wantShown(t, routers["r4"], "rp", `^238\.0\.0\.0/8 +sparse +10\.255\.0\.2 +auto-rp +- +00:0[23]:`, `^238\.1\.0\.0/16 +dense +- +auto-rp `, `^239\.0\.0\.0/8 +bidir `)

	// On a busy machine a router may miss its turn on the LAN, but never send twice.
	t.Logf("the LAN carried %d copies of %d datagrams", len(autoRPFrames(lan)), messages)
	if onLAN, atEdge := len(autoRPFrames(lan)), len(autoRPFrames(edge)); onLAN >= 2*messages || atEdge != messages {
		t.Errorf("of %d datagrams, the LAN carried %d copies and the edge %d", messages, onLAN, atEdge)
	}
	labtest.Faultless(t, autoRPFrames(edge))
	shown := labtest.Tshark(t, autoRPFrames(edge)[:1], "-T", "fields", "-E", "separator= ", "-e", "ip.ttl", "-e", "auto_rp.type", "-e", "auto_rp.holdtime",
		"-e", "auto_rp.rp_addr", "-e", "auto_rp.group_prefix", "-e", "auto_rp.mask_len", "-e", "auto_rp.prefix_sign")
	if want := "13 2 181 10.255.0.2 239.0.0.0,238.0.0.0,238.1.0.0 8,8,16 0,0,1"; strings.Join(shown, "") != want {
		t.Errorf("tshark shows %q, want %q", shown, want)
	}
}

func TestWithoutTheListenerAutoRPIsOrdinaryData(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("b", "r1", "h2"))
	capture, send, rp := labtest.Capture(t, l.Link("b")), mappingAgent(t, l.Node("h1")), l.Node("r1").Loopback(inet.IPv4)
	static := l.Node("r1").Interfaces() + "[[route]]\ngroup = '224.0.1.40'\nfrom = 'a'\nto = 'b'\n"
	r := labtest.Start(t, l.Node("r1"), static)
	reload := func(config string, times int) {
		check(t, r.Reload(config))
		labtest.Await(t, "the reload", func() bool { return strings.Count(r.Log(), "msg=reloaded") == times })
	}
	carried := func(n int) {
		t.Helper()
		send(16, autoRPMapping(rp, 181))
		labtest.Await(t, "the static route", func() bool { return len(autoRPFrames(capture)) >= n })
		awaitRP(t, labtest.Group(inet.IPv4, 1), netip.Addr{}, r)
	}
	carried(1)
	reload(static+rpExample(t, "Auto-RP"), 1)
	send(16, autoRPMapping(rp, 181))
	awaitRP(t, labtest.Group(inet.IPv4, 1), rp, r)
	reload(static, 2)
	carried(2)
	if n := len(autoRPFrames(capture)); n != 2 {
		t.Errorf("the route carried %d datagrams", n)
	}
}
