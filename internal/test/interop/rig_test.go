//go:build interop

package interop

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/vishvananda/netlink"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
)

// The tests of the rig itself, on one boot.
func TestAGuest(t *testing.T) {
	t.Parallel()
	// The kernel's own names for the guest's interfaces, crosswise.
	l := routed(t, lab.Wire("eth1", "h1", "vm"), lab.LAN("eth0", "vm", "r1", "r2"), lab.Wire("far", "r1", "h2"))
	g := guest.Boot(t, l.Node("vm"))
	for _, c := range []struct {
		name string
		test func(*testing.T, *lab.Lab, *guest.Guest)
	}{
		{"runs commands", runsCommands}, {"routes unicast", routesUnicast}, {"follows its node", followsItsNode},
		{"loads modules", loadsModules}, {"configures FRR", configuresFRR},
	} {
		t.Run(c.name, func(t *testing.T) { c.test(t, l, g) })
	}
}

// failure returns the complaint with which a function ends its test, if it does.
func failure(t *testing.T, f func(testing.TB)) string {
	t.Helper()
	w, done := &witness{TB: t}, make(chan struct{})
	go func() {
		defer close(done)
		f(w)
	}()
	<-done
	return w.complaint
}

type witness struct {
	testing.TB
	complaint string
}

func (w *witness) Fatal(args ...any) { w.Fatalf("%s", fmt.Sprint(args...)) }

func (w *witness) Fatalf(format string, args ...any) {
	w.complaint = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func mustContain(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func runsCommands(t *testing.T, _ *lab.Lab, g *guest.Guest) {
	t.Helper()
	for script, want := range map[string]guest.Result{
		"echo out; echo err >&2; exit 3": {Stdout: "out\n", Stderr: "err\n", Status: 3},
		"kill -9 $$":                     {Status: 137},
		"cat":                            {},
	} {
		if got := g.Try(t, "sh", "-c", script); got != want {
			t.Errorf("%s: got %+v, want %+v", script, got, want)
		}
	}
	mustContain(t, failure(t, func(t testing.TB) { t.Helper(); g.Shell(t, "seq 41 42 >&2; false; true") }), "status 1", "41\n42")
	mustContain(t, failure(t, func(t testing.TB) { t.Helper(); g.Run(t, "nonesuch") }), "not found")

	content := make([]byte, 1<<20)
	rand.Read(content)
	g.WriteFile(t, "/new/folder/file", content, 0o644)
	var readers []*guest.Process
	for range 3 {
		readers = append(readers, g.Start(t, "cat", "/new/folder/file"))
	}
	for _, p := range readers {
		if got := p.Wait(t).Stdout; !bytes.Equal([]byte(got), content) {
			t.Errorf("a file of %d bytes came back as another of %d", len(content), len(got))
		}
	}
}

func routesUnicast(t *testing.T, l *lab.Lab, g *guest.Guest) {
	t.Helper()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		far := l.Node("h2").Ports[0].Addr(f)
		g.Run(t, "ping", "-c1", "-I", g.Node.Loopback(f).String(), far.String())

		var server net.Listener
		check(t, l.Node("h2").Do(func() (err error) {
			server, err = net.Listen("tcp", netip.AddrPortFrom(far, 0).String())
			return err
		}))
		defer server.Close()
		reachable := func(patience time.Duration) bool {
			return l.Node("h1").Do(func() error {
				conn, err := net.DialTimeout("tcp", server.Addr().String(), patience)
				if err != nil {
					return err
				}
				return conn.Close()
			}) == nil
		}
		// If the node forwarded in the guest's stead, this route would not matter.
		g.Run(t, "ip", "route", "add", "prohibit", far.String())
		if reachable(time.Second) {
			t.Error("h1 reaches h2 against the guest's will")
		}
		g.Run(t, "ip", "route", "del", "prohibit", far.String())
		if !reachable(lab.Patience) {
			t.Error("h1 does not reach h2 through the guest")
		}
	})
}

func followsItsNode(t *testing.T, l *lab.Lab, g *guest.Guest) {
	t.Helper()
	n, r1, r2 := g.Node, l.Node("r1").Port("eth0"), l.Node("r2").Port("eth0")
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		to := netip.MustParsePrefix([]string{"192.0.2.0/24", "2001:db8::/32"}[f])
		routes := func() string {
			g.Sync(t)
			return g.Run(t, "ip", []string{"-4", "-6"}[f], "route", "show", to.String())
		}
		for _, via := range []*lab.Port{r1, r2} {
			check(t, n.AddRoute(to, via, 7))
			mustContain(t, routes(), fmt.Sprintf("via %v dev eth0 proto static metric 7", via.Primary(f)))
		}
		both := &netlink.Route{Dst: &net.IPNet{IP: to.Addr().AsSlice(), Mask: net.CIDRMask(to.Bits(), to.Addr().BitLen())}, Priority: 7}
		for _, via := range []*lab.Port{r1, r2} {
			both.MultiPath = append(both.MultiPath, &netlink.NexthopInfo{LinkIndex: n.Port("eth0").Index, Gw: via.Primary(f).AsSlice()})
		}
		check(t, n.Netlink.RouteReplace(both))
		mustContain(t, routes(), fmt.Sprint("nexthop via ", r1.Primary(f)), fmt.Sprint("nexthop via ", r2.Primary(f)))
		check(t, n.Netlink.RouteDel(both))
		if left := routes(); left != "" {
			t.Errorf("a deleted route is left: %s", left)
		}

		check(t, n.AddLoopback(to.Addr().Next()))
		g.Sync(t)
		mustContain(t, g.Run(t, "ip", "address", "show", "dev", "lo"), to.Addr().Next().String())
	})

	state := func() []string {
		g.Sync(t)
		return slices.Sorted(strings.Lines(g.Shell(t, "ip -brief link; ip -oneline address; ip -4 route; ip -6 route")))
	}
	before := state()
	check(t, n.Port("eth0").SetUp(false))
	mustContain(t, strings.Join(strings.Fields(strings.Join(state(), "")), " "), "eth0 DOWN")
	check(t, errors.Join(n.Port("eth0").SetUp(true), l.RouteAll()))
	if diff := cmp.Diff(before, state()); diff != "" {
		t.Errorf("after a flap (-before +after):\n%s", diff)
	}
}

func loadsModules(t *testing.T, l *lab.Lab, g *guest.Guest) {
	t.Helper()
	mustContain(t, failure(t, func(t testing.TB) { t.Helper(); g.Modprobe(t, "nonesuch") }), "no module nonesuch")
	capture := labtest.Capture(t, l.Link("eth0"))
	g.Modprobe(t, "8021q")
	g.Shell(t, "ip link add link eth0 name tagged up type vlan id 123; ip address add 198.51.100.1/24 dev tagged")

	// An ARP request in the VLAN, which is answered only if tags cross both ways.
	peer, request := l.Node("r1").Port("eth0"), gopacket.NewSerializeBuffer()
	check(t, gopacket.SerializeLayers(request, gopacket.SerializeOptions{FixLengths: true},
		&layers.Ethernet{SrcMAC: peer.MAC[:], DstMAC: layers.EthernetBroadcast, EthernetType: layers.EthernetTypeDot1Q},
		&layers.Dot1Q{VLANIdentifier: 123, Type: layers.EthernetTypeARP},
		&layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
			SourceHwAddress: peer.MAC[:], SourceProtAddress: []byte{198, 51, 100, 2},
			DstHwAddress: make([]byte, 6), DstProtAddress: []byte{198, 51, 100, 1},
		}))
	guest.Await(t, "the guest's answer", func() bool {
		check(t, peer.Inject(request.Bytes()))
		return slices.ContainsFunc(labtest.SentBy(capture, g.Node.Port("eth0")), func(f lab.Frame) bool {
			arp, ok := f.Packet().Layer(layers.LayerTypeARP).(*layers.ARP)
			return ok && bytes.Equal(arp.SourceProtAddress, []byte{198, 51, 100, 1})
		})
	})
	mustContain(t, g.Run(t, "ip", "neighbor", "show", "dev", "tagged"), "198.51.100.2")
}

func configuresFRR(t *testing.T, l *lab.Lab, g *guest.Guest) {
	t.Helper()
	rp := l.Node("r1").Loopback(inet.IPv4)
	kept := guest.FRRInterface("eth0", "ip pim", "ip pim hello 1 30") + fmt.Sprintf("ip pim rp %v 239.0.0.0/8\n", rp)
	frr := g.StartFRR(t, kept)
	before := frr.Vtysh(t, "show running-config")

	// FRR follows a route only to a PIM neighbour.
	labtest.Start(t, l.Node("r1"), l.Node("r1").Interfaces(`hello_interval = "1s"`))
	guest.AwaitQuery(t, frr, "show ip pim rp-info", "the lab's route to the RP", func(rps map[netip.Addr][]struct{ OutboundInterface string }) bool {
		return len(rps[rp]) == 1 && rps[rp][0].OutboundInterface == "eth0"
	})

	frr.Configure(t, guest.FRRInterface("eth0", "ip pim drpriority 9", "no ip pim bsm")+guest.FRRInterface("eth1", "ip pim", "ip igmp")+
		"ip prefix-list ssm seq 5 permit 238.0.0.0/8\nip pim ssm prefix-list ssm")
	mustContain(t, frr.Vtysh(t, "show running-config"), "drpriority 9", "no ip pim bsm", "ip igmp", "ssm prefix-list")
	frr.Replace(t, kept)
	if diff := cmp.Diff(before, frr.Vtysh(t, "show running-config")); diff != "" {
		t.Errorf("after Replace (-want +got):\n%s", diff)
	}

	for _, line := range []string{"ip pim nonesuch", "ip pim rp 224.1.1.1", "ip pim rp 10.0.0.1 10.0.0.0/8"} {
		mustContain(t, failure(t, func(t testing.TB) { t.Helper(); frr.Configure(t, line) }), "refuses", line)
	}
	frr.Stop(t)
	if again := g.StartFRR(t, "").Vtysh(t, "show running-config"); strings.Contains(again, "ip pim") {
		t.Errorf("new daemons have an old configuration:\n%s", again)
	}
}
