package setups

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket/layers"
	"github.com/vishvananda/netlink"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// tunnel turns a wire into a pair of tun devices, between which the test carries the packets.
func tunnel(t *testing.T, link *lab.Link) {
	t.Helper()
	check(t, link.Unplug())
	var ends [2]io.ReadWriteCloser
	for i, p := range link.Ports {
		tun := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: link.Name}, Mode: netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_NO_PI, Queues: 1, NonPersist: true}
		check(t, p.Node.Do(func() error { return p.Node.Netlink.LinkAdd(tun) }))
		ends[i] = tun.Fds[0]
		adopt(t, p)
	}
	t.Cleanup(func() { check(t, errors.Join(ends[0].Close(), ends[1].Close())) })
	for i := range ends {
		go func() {
			for packet := make([]byte, 1<<16); ; {
				n, err := ends[i].Read(packet)
				if err != nil {
					return
				}
				_, _ = ends[1-i].Write(packet[:n]) // it fails once the test has ended
			}
		}()
	}
}

func TestATunnelCarriesEveryMode(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"bidir", "sparse", "ssm", "dense"} {
		t.Run(mode, func(t *testing.T) {
			l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("tun", "r1", "r2"), lab.Wire("b", "r2", "h2"))
			tunnel(t, l.Link("tun"))
			routers := map[string]*lab.Router{}
			for _, name := range []string{"r1", "r2"} { // as WireGuard's are, the routes name only the device
				sh(t, l.Node(name), "ip route add default dev tun; ip -6 route add default dev tun")
				routers[name] = labtest.Start(t, l.Node(name), l.Node(name).Interfaces()+ranges(mode, l.Node("r1")))
			}
			awaitInterface(t, routers["r1"], "tun", func(i api.Interface) bool { return i.XDP == "socket" && i.XDPWhy == "it has no Ethernet header" })
			carries(t, l.Node("h1"), l.Node("h2"), 1, routers["r2"])
			carries(t, l.Node("h2"), l.Node("h1"), 2, routers["r1"])
			small := fullSender(t, l.Node("h1").Ports[0], labtest.Group(inet.IPv4, 3))
			small.Size = 8 // which Ethernet pads
			member := join(t, l.Node("h2").Ports[0], small.Group, small.Source)
			labtest.AwaitMemberIfDense(t, routers["r2"], small.Group)
			labtest.ExactlyOnce(t, small, member)
		})
	}
}

func TestAnIPv6SourceHearsThatItsPacketsAreTooBig(t *testing.T) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Plan{Name: "b", Nodes: []string{"r1", "h2"}, MTU: 1280})
	r1, h1 := l.Node("r1"), l.Node("h1").Ports[0]
	r := labtest.Start(t, r1, r1.Interfaces()+ranges("bidir", r1))
	heard, s := capture(t, h1), fullSender(t, h1, labtest.Group(inet.IPv6, 1))
	labtest.ExactlyOnce(t, s, join(t, l.Node("h2").Ports[0], s.Group))

	sh(t, h1.Node, "nft 'table ip6 t { chain c { type filter hook input priority 0; icmpv6 type packet-too-big drop; }; }'")
	deaf := fullSender(t, h1, labtest.Group(inet.IPv6, 2))
	join(t, l.Node("h2").Ports[0], deaf.Group)
	start, before := time.Now(), labtest.Counters(t, r, "b")
	labtest.Await(t, "a thousand more to be too big", func() bool {
		check(t, deaf.Send(50))
		return labtest.Counters(t, r, "b").Drops["too_big"] > before.Drops["too_big"]+1000
	})
	answers := labtest.Counters(t, r, "b").Control.Sent["packet-too-big"] - before.Control.Sent["packet-too-big"]
	if most := uint64(1 + 2*time.Since(start).Seconds()); answers == 0 || answers > most {
		t.Errorf("the router answered %d times, want 1 to %d", answers, most)
	}
	var errs []lab.Frame
	for _, f := range heard.Frames() {
		if icmp, ok := f.Packet().Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6); ok && icmp.TypeCode.Type() == layers.ICMPv6TypePacketTooBig {
			errs = append(errs, f)
		}
	}
	for _, line := range labtest.Tshark(t, errs, "-T", "fields", "-e", "icmpv6.mtu", "-e", "frame.len", "-e", "icmpv6.checksum.status") {
		if line != "1280\t1294\t1" {
			t.Errorf("the MTU, length and checksum status of an answer are %q", line)
		}
	}
}

// settles is ExactlyOnce for a stream that two routers may forward until their Assert.
func settles(t *testing.T, s *lab.Sender, members ...*lab.Receiver) {
	t.Helper()
	for _, member := range members {
		labtest.Await(t, "the end of the duplicates", func() bool {
			from := s.Sent()
			check(t, errors.Join(member.Probe(s), s.Send(10)))
			time.Sleep(100 * time.Millisecond)
			return member.Tally(s, from, s.Sent()).Doubled == 0
		})
	}
	labtest.ExactlyOnce(t, s, members...)
}

// r2 is in other subnets than the hosts of its wire, has the higher address and the better
// route to the RP, and would win every election.
func TestARouterOfAnotherSubnetTakesNoStreamAway(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"sparse", "bidir", "dense"} {
		t.Run(mode, func(t *testing.T) {
			l := routed(t, lab.LAN("top", "h1", "r1", "r2"), lab.LAN("lan", "r1", "r2", "h2", "h3"))
			r1, r2 := l.Node("r1"), l.Node("r2")
			sh(t, r2, `ip address flush dev lan scope global; ip address add 10.88.0.1/24 dev lan; ip address add fd88::1/64 dev lan`)
			for _, f := range families {
				check(t, r2.AddRoute(l.Link("lan").Subnet(f), r1.Port("top"), 1))
			}
			routers := labtest.StartAll(t, l, ranges(mode, r2), "r1", "r2")
			for _, name := range []string{"r1", "r2"} {
				labtest.Await(t, "four neighbors that are ready", func() bool {
					ready := 0
					for _, n := range lab.Show(routers[name], api.Neighbors) {
						ready += int(*n.DRPriority)
					}
					return ready == 4
				})
			}
			for _, df := range []string{"10.88.0.1", r2.Port("lan").Primary(inet.IPv6).String()} {
				if mode == "bidir" {
					labtest.AwaitRow(t, routers["r1"], api.Elections, "r2 as DF", func(e status.Election) bool { return e.Interface == "lan" && e.DF.String() == df })
				}
			}
			awaitInterface(t, routers["r1"], "lan", func(i api.Interface) bool { return i.IPv4.DR == i.IPv4.Address && i.IPv6.DR == i.IPv6.Address })
			for _, f := range families {
				for n, hosts := range [][2]string{{"h1", "h2"}, {"h2", "h1"}} {
					s := fullSender(t, l.Node(hosts[0]).Ports[0], labtest.Group(f, n))
					settles(t, s, join(t, l.Node(hosts[1]).Ports[0], s.Group))
				}
			}
			// A host of r2's subnet wants what one of r1's sends on the same wire.
			sh(t, l.Node("h3"), "ip address flush dev lan scope global; ip address add 10.88.0.9/24 dev lan")
			for _, f := range families {
				s := fullSender(t, l.Node("h2").Ports[0], labtest.Group(f, 2))
				settles(t, s, join(t, l.Node("h3").Ports[0], s.Group), join(t, l.Node("h1").Ports[0], s.Group))
			}
		})
	}
}

func TestWhatCannotBeServedIsRefusedByName(t *testing.T) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("tun", "r1", "r2"))
	tunnel(t, l.Link("tun"))
	for file, want := range map[string]string{
		`interface = {name = "lo"}`:                   "lo cannot be served: it is the loopback",
		`interface = {name = "tun", xdp = "generic"}`: `tun: XDP mode "generic" cannot be had: it has no Ethernet header`,
	} {
		if _, err := l.Node("r1").StartRouter(labtest.Binary, file); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("with %s: %v, want %q", file, err, want)
		}
	}
	r := labtest.Start(t, l.Node("r1"), "interface = {name = \"a\"}\n"+`range = {groups = "239.0.0.0/8", mode = "dense", vrf = "red"}`)
	if !strings.Contains(r.Log(), `a VRF that does not exist" vrf=red`) {
		t.Errorf("no word of the missing VRF:\n%s", r.Log())
	}
	if _, found := lab.Find(r, api.Ranges, func(r status.Range) bool { return r.Mode == "dense" }); found {
		t.Error("the default VRF has the range of another")
	}
	if _, err := api.Routes.With(api.VRF, "red").Get(t.Context(), r.Client); !strings.Contains(fmt.Sprint(err), `no configured interface is in a VRF "red"`) {
		t.Errorf("asking for that VRF: %v", err)
	}
}
