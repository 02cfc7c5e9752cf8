//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

var (
	frr10    = guest.Machine{Userland: guest.FRR10}
	families = []inet.Family{inet.IPv4, inet.IPv6}
)

// startFRR10 runs both families, with more of each interface's settings and of `router pim` and `router pim6`.
func startFRR10(t *testing.T, g *guest.Guest, router [inet.Families]string, settings ...string) *guest.FRR {
	t.Helper()
	settings = append([]string{"ip pim", "ipv6 pim", "ip pim hello 2 90", "ipv6 pim hello 2 90", "ip igmp", "ipv6 mld"}, settings...)
	return g.StartFRR(t, g.FRRInterfaces(settings...)+guest.FRRInterface("lo", "ip pim", "ipv6 pim")+
		fmt.Sprintf("router pim\n%s\nexit\nrouter pim6\n%s\nexit\n", router[inet.IPv4], router[inet.IPv6]), "bfdd", "pim6d")
}

// A pair is FRR 10 and Ramify in a row, each with a host.
type pair struct {
	lab *lab.Lab
	*guest.Guest
	r1, behindFRR, behindRamify *lab.Node
}

func bootPair(t *testing.T) pair {
	t.Helper()
	l := routed(t, lab.Wire("a", "h1", "frr"), lab.LAN("b", "frr", "r1"), lab.Wire("c", "r1", "h2"))
	labtest.Shell(t, l.Node("r1"), "ethtool -K b tx off") // so that a capture has the kernel's checksums
	return pair{l, frr10.Boot(t, l.Node("frr")), l.Node("r1"), l.Node("h1"), l.Node("h2")}
}

// meet waits until Ramify and FRR are neighbours on a link, in both families.
func meet(t *testing.T, r *lab.Router, f *guest.FRR, link string) {
	t.Helper()
	for family, command := range []string{"show ip pim neighbor", "show ipv6 pim neighbor"} {
		guest.AwaitQuery(t, f, command, "Ramify", func(all frrNeighbors) bool {
			_, known := all[link][r.Node.Port(link).Primary(inet.Family(family))]
			return known
		})
	}
	guest.Await(t, "FRR as a neighbor", func() bool { return len(lab.Show(r, api.Neighbors)) >= inet.Families })
}

// A way is a stream and its member.
type way struct {
	*lab.Sender
	member *lab.Receiver
}

func newWay(t *testing.T, from, to *lab.Node, group netip.Addr) way {
	t.Helper()
	s := labtest.Sender(t, from, group)
	s.Size = labtest.FullSize(inet.FamilyOf(group), 1500)
	w := way{s, join(t, to, s)}
	t.Cleanup(func() { w.member.Leave() })
	return w
}

// carry waits until each stream arrives, and then requires that it does so exactly once.
func carry(t *testing.T, ways ...way) {
	t.Helper()
	var stops []func()
	for _, w := range ways { // so that their waits overlap
		stops = append(stops, w.Stream(2*period))
	}
	for i, w := range ways {
		from := w.Sent()
		guest.Await(t, fmt.Sprintf("ten datagrams from %v to %v", w.Source, w.Group), func() bool { return w.member.Hears(w.Sender, from+10) })
		stops[i]()
	}
	for _, w := range ways {
		labtest.ExactlyOnce(t, w.Sender, w.member)
	}
}

// bothWays carries each group from FRR's host to Ramify's, and the next group back.
func (p pair) bothWays(t *testing.T, groups ...string) (ways []way) {
	t.Helper()
	for _, text := range groups {
		group := netip.MustParseAddr(text)
		ways = append(ways, newWay(t, p.behindFRR, p.behindRamify, group), newWay(t, p.behindRamify, p.behindFRR, group.Next()))
	}
	carry(t, ways...)
	return ways
}

func sparseRange(groups string, rp netip.Addr) string {
	return fmt.Sprintf("[[range]]\ngroups = %q\nmode = \"sparse\"\nrp = %q\n", groups, rp)
}

func TestFRR10WithKnownRPs(t *testing.T) {
	t.Parallel()
	p := bootPair(t)
	var theirs [inet.Families]string
	ours := "[[range]]\ngroups = \"232.0.0.0/8\"\nmode = \"ssm\"\n[[range]]\ngroups = \"ff35::/32\"\nmode = \"ssm\"\n"
	for f, ranges := range [][]string{{"239.1.0.0/16", "239.2.0.0/16"}, {"ff05:1::/32", "ff05:2::/32"}} {
		for i, rp := range []*lab.Node{p.Node, p.r1} {
			ours += sparseRange(ranges[i], rp.Loopback(inet.Family(f)))
			theirs[f] += fmt.Sprintf(" rp %v %s\n", rp.Loopback(inet.Family(f)), ranges[i])
		}
	}
	theirs[inet.IPv6] += " embedded-rp\n"
	f := startFRR10(t, p.Guest, theirs, "ip pim bfd")
	r := labtest.Start(t, p.r1, p.r1.Interfaces("hello_interval = 30", `bfd = "2s"`)+ours)
	meet(t, r, f, "b")

	t.Run("FRR is the RP", func(t *testing.T) { p.bothWays(t, "239.1.0.1", "ff05:1::1") })
	t.Run("Ramify is the RP", func(t *testing.T) { p.bothWays(t, "239.2.0.1", "ff05:2::1") })
	t.Run("embedded RPs", func(t *testing.T) {
		captureAll(t, p.lab, "r1")
		var groups []string
		for _, rp := range []*lab.Node{p.Node, p.r1} {
			a := rp.Loopback(inet.IPv6).As16()
			group := [16]byte{0xff, 0x75, a[15], 64, 15: 1}
			copy(group[4:12], a[:])
			groups = append(groups, netip.AddrFrom16(group).String())
		}
		p.bothWays(t, groups...)
	})
	t.Run("SSM and mtrace", func(t *testing.T) {
		captureAll(t, p.lab, "r1")
		ways := p.bothWays(t, "232.1.0.1", "ff35::8000:1")
		down, up := ways[0], ways[1]
		said, err := p.r1.Run(labtest.Binary, "mtrace", down.Source.String(), down.Group.String(), "--socket", r.Socket)
		check(t, err)
		mustContain(t, said, p.Node.Port("b").Addr(inet.IPv4).String(), p.Node.Port("a").Addr(inet.IPv4).String())
		mustContain(t, p.Run(t, "mtracebis", up.Source.String(), up.Group.String()), p.r1.Port("b").Addr(inet.IPv4).String())
	})
	t.Run("BFD", func(t *testing.T) {
		labtest.AwaitRow(t, r, api.BFD, "the session", func(s api.BFDSession) bool { return s.Neighbor.Is4() && s.State == "up" })
		p.bothWays(t, "232.1.0.3")
		f.Others[0].Signal(t, syscall.SIGSTOP)
		labtest.Await(t, "the loss of FRR", func() bool { return strings.Contains(r.Log(), `"neighbor down" interface=b neighbor=10.`) })
		f.Others[0].Signal(t, syscall.SIGCONT)
	})
}

func TestFRR10TellsOfRPs(t *testing.T) {
	t.Parallel()
	p := bootPair(t)
	captureAll(t, p.lab, "r1")
	learns := func(t *testing.T, r *lab.Router, groups string, rp netip.Addr) {
		t.Helper()
		guest.Await(t, "the RP of "+groups, func() bool {
			_, found := lab.Find(r, api.Ranges, func(m status.Range) bool { return m.Groups.String() == groups && m.RP == rp })
			return found
		})
	}

	// Each is the RP of one range.
	var theirs [inet.Families]string
	ours := "[bsr]\ninterval = 5\n[auto_rp]\nlisten = true\n"
	ranges := [inet.Families][2]string{{"239.3.0.0/16", "239.4.0.0/16"}, {"ff05:3::/32", "ff05:4::/32"}}
	for _, f := range families {
		theirs[f] = fmt.Sprintf(" bsr candidate-bsr priority 100 source address %v\n bsr candidate-rp group %s\n bsr candidate-rp priority 10 source address %[1]v interval 5\n",
			p.Node.Port("b").Addr(f), ranges[f][0])
		ours += fmt.Sprintf("[[candidate_rp]]\naddress = %q\nmode = \"sparse\"\ngroups = [%q]\n", p.r1.Loopback(f), ranges[f][1])
	}
	agent := p.Node.Port("b").Addr(inet.IPv4)
	theirs[inet.IPv4] += fmt.Sprintf(` autorp discovery
 autorp announce %v 239.5.0.0/16
 autorp announce scope 16 interval 5 holdtime 60
 autorp send-rp-discovery source address %[1]v
 autorp send-rp-discovery scope 16 interval 5 holdtime 60
`, agent)
	r := startRamify(t, p.r1, ours).Router
	f := startFRR10(t, p.Guest, theirs)
	meet(t, r, f, "b")

	t.Run("Auto-RP", func(t *testing.T) {
		learns(t, r, "239.5.0.0/16", agent)
		p.bothWays(t, "239.5.0.1")
	})
	agreed := func(t *testing.T, bsr func(inet.Family) netip.Addr) {
		t.Helper()
		for _, family := range families {
			for i, rp := range []netip.Addr{p.Node.Port("b").Addr(family), p.r1.Loopback(family)} {
				guest.Await(t, fmt.Sprint("the RP of ", ranges[family][i], " from ", bsr(family)), func() bool {
					_, found := lab.Find(r, api.Ranges, func(m status.Range) bool {
						return m.Groups.String() == ranges[family][i] && m.RP == rp && m.From == bsr(family)
					})
					return found
				})
			}
			guest.Await(t, "FRR to know both RPs", func() bool {
				known := f.Vtysh(t, []string{"show ip pim rp-info", "show ipv6 pim rp-info"}[family])
				return strings.Contains(known, ranges[family][0]) && strings.Contains(known, ranges[family][1])
			})
		}
	}
	t.Run("FRR is the BSR", func(t *testing.T) {
		agreed(t, p.Node.Port("b").Addr)
		p.bothWays(t, "239.3.0.1", "239.4.0.1", "ff05:3::1", "ff05:4::1")
	})
	t.Run("Ramify is the BSR", func(t *testing.T) {
		for _, family := range families {
			ours += fmt.Sprintf("[[candidate_bsr]]\naddress = %q\npriority = 200\n", p.r1.Loopback(family))
		}
		check(t, r.Reload(p.r1.Interfaces("hello_interval = 10")+ours))
		agreed(t, p.r1.Loopback)
		p.bothWays(t, "239.3.0.3", "239.4.0.3", "ff05:3::3", "ff05:4::3")
	})
}

// Each is the RP of its own host.
func TestFRR10AsAnMSDPPeer(t *testing.T) {
	t.Parallel()
	p := bootPair(t)
	us, them := p.r1.Port("b").Addr(inet.IPv4), p.Node.Port("b").Addr(inet.IPv4)
	start := func() *guest.FRR {
		return startFRR10(t, p.Guest, [inet.Families]string{fmt.Sprintf(
			" rp %v 239.0.0.0/8\n msdp timers 10 75 2\n msdp peer %v source %[1]v\n msdp peer %[2]v password sesame", them, us)})
	}
	r := startRamify(t, p.r1, sparseRange("239.0.0.0/8", us)+
		fmt.Sprintf("[msdp]\nconnect_retry = 2\n[[msdp_peer]]\naddress = %q\nlocal = %q\npassword = \"sesame\"\n", them, us)).Router
	f := start()
	established := func() {
		t.Helper()
		meet(t, r, f, "b")
		guest.Await(t, "the session", func() bool { return lab.Show(r, api.Peers)[0].State == status.Established })
	}
	established()
	ways := p.bothWays(t, "239.6.0.1")
	for _, w := range ways {
		mustContain(t, f.Vtysh(t, "show ip msdp sa"), w.Group.String())
	}
	labtest.AwaitRow(t, r, api.Sources, "FRR's source", func(sa status.SourceActive) bool { return sa.Source == ways[0].Source && sa.Peer == them })

	check(t, r.Stop())
	check(t, r.Restart())
	established()
	carry(t, ways...)

	f.Stop(t)
	f = start()
	established()
	carry(t, ways...)
}
