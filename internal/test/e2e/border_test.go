package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// A borderLab has a host h1 behind r1, in a sparse domain whose RP is r2, and a host
// h2 behind d1, in a dense region. The border routers b1 and b2 lie between the
// LANs core and region.
type borderLab struct {
	*lab.Lab
	t       *testing.T
	routers map[string]*lab.Router
	group   netip.Addr
	core    *lab.Capture
	region  *lab.Capture
}

// startBorder configures the routers of the domain with the examples of the manual.
func startBorder(t *testing.T, f inet.Family, plans ...lab.Plan) *borderLab {
	t.Helper()
	l := routed(t, append(plans, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "r2"), lab.Wire("d", "d1", "h2"))...)
	b := &borderLab{l, t, map[string]*lab.Router{}, labtest.Group(f, 1), labtest.Capture(t, l.Link("core")), labtest.Capture(t, l.Link("region"))}
	manual, err := os.ReadFile("../../../docs/border.md")
	check(t, err)
	examples := regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(string(manual), -1)
	configs := map[byte]string{'b': examples[0][1], 'r': examples[1][1]}
	for _, n := range l.Nodes {
		if example, ok := configs[n.Name[0]]; ok {
			name := func(port int) string { return fmt.Sprintf("%q\nhello_interval = 1", n.Ports[port].Link.Name) }
			b.routers[n.Name] = labtest.Start(t, n, strings.NewReplacer(`"eth0"`, name(0), `"eth1"`, name(1),
				"239.0.0.0/8", netip.PrefixFrom(b.group, 16).Masked().String(), "192.0.2.1", l.Node("r2").Loopback(f).String()).Replace(example))
		}
	}
	b.routers["d1"] = labtest.Start(t, l.Node("d1"), l.Node("d1").Interfaces("hello_interval = 1")+denseRange(b.group))
	awaitNeighbors(t, f, b.routers)
	labtest.AwaitRow(t, b.routers["r2"], api.Ranges, "Join(*,*,RP)", func(r status.Range) bool { return r.AllGroups != nil })
	return b
}

// member has a host join, and waits until the way to it is ready for a new source.
func (b *borderLab) member(host string) *lab.Receiver {
	b.t.Helper()
	m := labtest.Join(b.t, b.Node(host), b.group)
	if host == "h1" {
		awaitSharedTree(b.t, b.routers["r2"], b.group, "b")
	} else {
		labtest.AwaitMember(b.t, b.routers["d1"], b.group)
	}
	return m
}

// first sends one datagram of full size from a new source, which must arrive.
func (b *borderLab) first(host string, to *lab.Receiver) *lab.Sender {
	b.t.Helper()
	s := labtest.Sender(b.t, b.Node(host), b.group)
	s.Size = fullSize(inet.FamilyOf(b.group))
	check(b.t, s.Send(1))
	labtest.Await(b.t, "the first datagram from "+host, func() bool { return to.Hears(s, 0) })
	return s
}

// hasFlag reports whether any of some routers shows a flag for a flow.
func (b *borderLab) hasFlag(s *lab.Sender, flag string, routers ...string) bool {
	return slices.ContainsFunc(routers, func(name string) bool {
		_, found := lab.Find(b.routers[name], api.Routes, func(r status.Route) bool { return r.Source == s.Source && slices.Contains(r.Flags, flag) })
		return found
	})
}

// settle sends until a condition holds, and then requires exactly one copy of what follows.
func (b *borderLab) settle(s *lab.Sender, to *lab.Receiver, what string, done func() bool) {
	b.t.Helper()
	labtest.Await(b.t, what, func() bool {
		check(b.t, s.Send(1))
		return done()
	})
	labtest.ExactlyOnce(b.t, s, to)
}

// judge has tshark look at all that the routers sent on the border's two links.
func (b *borderLab) judge() {
	b.t.Helper()
	core := labtest.SentBy(b.core, b.Link("core").Ports...)
	labtest.Faultless(b.t, core)
	labtest.Faultless(b.t, labtest.SentBy(b.region, b.Link("region").Ports...))
	for what, filter := range map[string]string{
		"Register with the Border bit": "pim.register_flag.border == 1",
		"Join(*,*,RP)":                 "pim.type == 3 && pim.numjoins > 0 && (pim.group == 224.0.0.0 || pim.group_ip6 == ff00::)",
	} {
		if len(labtest.Tshark(b.t, core, "-Y", filter)) == 0 {
			b.t.Errorf("tshark saw no %s", what)
		}
	}
}

func TestABorderRouterJoinsBothWays(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		b := startBorder(t, f, lab.Wire("c", "r2", "r3"), lab.LAN("core", "r3", "b1"), lab.LAN("region", "b1", "d1"))
		inside, outside := b.member("h1"), b.member("h2")

		external := b.first("h2", inside)
		b.settle(external, inside, "a Register-Stop", func() bool { return b.hasFlag(external, status.FlagRegisterStopped, "b1") })
		internal := b.first("h1", outside)
		b.settle(internal, outside, "a Register-Stop", func() bool { return b.hasFlag(internal, status.FlagRegisterStopped, "r1") })
		if in, out := inside.Tally(external, 0, 1), outside.Tally(internal, 0, 1); in.Doubled+out.Doubled > 0 {
			t.Errorf("of the first datagrams: inwards %v, outwards %v", in, out)
		}

		// Each flow is pruned back to its first hop, and returns for a new member.
		inside.Leave()
		outside.Leave()
		awaitPruned(t, b.routers["d1"], external, "region")
		labtest.Await(t, "the first hop to stop", func() bool { return !sendsTo(b.routers["r1"], b.group, "b") })
		labtest.ExactlyOnce(t, external, b.member("h1"))
		labtest.ExactlyOnce(t, internal, b.member("h2"))
		b.judge()

		shown := ramify(t, "show", "rp", "--socket", b.routers["b1"].Socket)
		if !strings.Contains(shown, "ALL-GROUPS-OF") || !strings.Contains(shown, "(region)") {
			t.Errorf("b1 shows:\n%s", shown)
		}
	})
}

func TestTwoBorderRoutersDeliverOnce(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		b := startBorder(t, f, lab.LAN("core", "r2", "b1", "b2"), lab.LAN("region", "b1", "b2", "d1"))
		inside, outside := b.member("h1"), b.member("h2")

		// Both register the first datagram, and the RP takes one.
		external := b.first("h2", inside)
		labtest.Await(t, "the RP to stop one", func() bool { return b.hasFlag(external, status.FlagRegisterStopped, "b1", "b2") })
		labtest.Await(t, "a Register of each", func() bool { return labtest.Counters(t, b.routers["r2"], "core").Control.Received["register"] >= 2 })
		b.settle(external, inside, "the RP to stop both", func() bool { return !b.hasFlag(external, status.FlagRegistering, "b1", "b2") })
		// The RP's Join may reach the slower one before it has looked at that datagram.
		native := slices.ContainsFunc(labtest.SentBy(b.core, b.Node("b1").Port("core"), b.Node("b2").Port("core")), func(f lab.Frame) bool {
			n, ok := labtest.Datagram(f, external)
			return ok && n == 0 && pimIn(f) == nil
		})
		if got := inside.Tally(external, 0, 1); got.Doubled > 1 || got.Doubled == 1 && !native {
			t.Errorf("of the first datagram: %v", got)
		} else if got.Doubled == 1 {
			t.Log("the first datagram came both in a Register and natively")
		}

		// Both flood, until b2 wins the Assert by its address.
		internal := b.first("h1", outside)
		b.settle(internal, outside, "the Assert", func() bool {
			return b.hasFlag(internal, status.FlagRPTPruned, "b1") && b.hasFlag(internal, status.FlagRegisterStopped, "r1")
		})
		b.judge()

		check(t, b.routers["b2"].Stop())
		labtest.ExactlyOnce(t, internal, outside)
		labtest.ExactlyOnce(t, external, inside)
	})
}
