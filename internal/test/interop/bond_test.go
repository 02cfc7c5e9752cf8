//go:build interop

package interop

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket/layers"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
)

// keepsPriority requires that what a host sends on VLAN 100 comes back on VLAN 200 with its priority.
// The router must have a static route for that.
func keepsPriority(t *testing.T, host *lab.Port, groups ...string) {
	t.Helper()
	heard, err := host.Capture()
	check(t, err)
	for _, group := range groups {
		for _, priority := range []uint8{5, 0, 7} {
			p := xdptest.To(group).Numbered(int(priority), 1400)
			p.VLAN = 100
			frame := p.Frame()
			frame[14] |= priority << 5
			var tag *layers.Dot1Q
			guest.Await(t, "the copy", func() bool {
				check(t, host.Inject(frame))
				return slices.ContainsFunc(heard.Frames(), func(f lab.Frame) bool {
					tag, _ = f.Packet().Layer(layers.LayerTypeDot1Q).(*layers.Dot1Q)
					return tag != nil && tag.VLANIdentifier == 200 && inet.MAC(f.Bytes) == p.To && xdptest.Number(f.Bytes) == int(priority)
				})
			})
			if tag.Priority != priority {
				t.Errorf("%s: a packet of priority %d left with %d", group, priority, tag.Priority)
			}
		}
	}
}

// The bond's members lead to one switch, which snoops. The source is behind that.
func TestABondAndItsVLANs(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.LAN("lan", "h1", "r1"), lab.Wire("out", "r1", "h2"), lab.Wire("spare", "r1", "x"))
	h1, h2, r1, wire := l.Node("h1").Ports[0], l.Node("h2").Ports[0], l.Node("r1"), l.Link("lan").Switch
	bridge := strings.Fields(labtest.Shell(t, wire, "ip -brief link show type bridge"))[0]
	labtest.Move(t, l.Node("x"), "spare", wire)
	labtest.Shell(t, wire, fmt.Sprintf("ip link set dev spare master %s up", bridge))
	g := guest.Boot(t, r1)
	g.Modprobe(t, "bonding", "8021q")
	g.Shell(t, `for dev in lan spare; do ip address flush dev $dev; ip link set dev $dev down; done
		ip link add bond type bond mode active-backup miimon 100
		ip link set dev lan master bond; ip link set dev spare master bond; ip link set dev bond up
		ip address add 10.1.0.2/24 dev bond; ip address add fd00:1::2/64 dev bond; ip address add fe80::2/64 dev bond
		for v in 100 200; do ip link add link bond name bond.$v up type vlan id $v; done`)
	r := g.StartRamify(t, `interface = [{name = "bond.200"}, {name = "bond.100"}, {name = "bond"}, {name = "out"}]
		route = [{group = "238.1.1.1", from = "bond.100", to = "bond.200"}, {group = "ff08::1", from = "bond.100", to = "bond.200"}]
		`+labtest.Range(inet.IPv4, "bidir", r1.Loopback(inet.IPv4))+labtest.Range(inet.IPv6, "bidir", r1.Loopback(inet.IPv6)))
	guest.AwaitRow(t, r, api.Interfaces, "the bond", func(i api.Interface) bool { return i.Name == "bond" && i.State == api.Up && i.XDP == "socket" })

	t.Run("its VLANs", func(t *testing.T) {
		keepsPriority(t, h1, "238.1.1.1", "ff08::1")
		if c := counters(t, r, "bond"); c.RXPackets > 0 {
			t.Errorf("the bond took %d packets of its VLANs", c.RXPackets)
		}
	})

	t.Run("a failover", func(t *testing.T) {
		// From here on the switch gives streams only to the ports of members and routers.
		labtest.Shell(t, wire, fmt.Sprintf("ip link set dev %s type bridge mcast_snooping 1", bridge))
		r.Stop(t)
		r = g.StartRamify(t, g.Run(t, "cat", guest.RamifyConfig))
		type flow struct {
			*lab.Sender
			member *lab.Receiver
		}
		var flows []flow
		for f := range inet.Family(inet.Families) {
			crosses(t, h1, h2, f, 1, 1500)
			crosses(t, h2, h1, f, 2, 1500)
			for n, ends := range [][2]*lab.Port{{h1, h2}, {h2, h1}} {
				s := labtest.Sender(t, ends[0].Node, labtest.Group(f, 3+n))
				flows = append(flows, flow{s, labtest.Join(t, ends[1].Node, s.Group)})
				check(t, flows[len(flows)-1].member.Probe(s))
				s.Stream(20 * time.Millisecond)
			}
		}
		began := time.Now()
		g.Run(t, "ip", "link", "set", "dev", "lan", "down")
		mustContain(t, guest.Poll(t, "the failover", func() string { return g.Run(t, "cat", "/sys/class/net/bond/bonding/active_slave") },
			func(active string) bool { return strings.HasPrefix(active, "spare") }), "spare")
		for _, f := range flows {
			from := f.Sent()
			guest.Await(t, "the stream", func() bool { return f.member.Hears(f.Sender, from) })
			gap, tally := f.member.LongestGap(f.Sender, began), f.member.Tally(f.Sender, 0, from)
			// Without a word from the router, the switch would wait for its next periodic message.
			if t.Logf("%v: a gap of %v", f.Group, gap); gap > 5*time.Second || tally.Doubled > 0 {
				t.Errorf("%v: a gap of %v, and %v", f.Group, gap, tally)
			}
		}
	})
}
