package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/gopacket/layers"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// startUMP runs routers in bidir-ump, or the old one in sparse mode, until each
// knows what the one before it can do. A later router wins the DR election.
func startUMP(t *testing.T, l *lab.Lab, rp, old string, names ...string) map[string]*lab.Router {
	t.Helper()
	routers := map[string]*lab.Router{}
	for i, name := range names {
		mode, n := "bidir-ump", l.Node(name)
		if name == old {
			mode = "sparse"
		}
		settings := n.Interfaces(`hello_interval = "1s"`, fmt.Sprint("dr_priority = ", 1+i))
		routers[name] = labtest.Start(t, n, settings+labtest.Range(inet.IPv4, mode, l.Node(rp).Loopback(inet.IPv4)))
	}
	awaitNeighbors(t, inet.IPv4, routers)
	for i, name := range names[1:] {
		if name != old {
			labtest.AwaitRow(t, routers[name], api.Routes, "the range's way up", func(r status.Route) bool {
				return r.Upstream.IsValid() && slices.Contains(r.Flags, status.FlagUMPBorder) == (names[i] == old)
			})
		}
	}
	return routers
}

// A crossing is how a router has put a sender's packet on a link.
type crossing struct {
	names             netip.Addr // in its option
	unicast, fragment bool
}

// wantCrossings requires that a port has sent a source's packets in all of some
// ways, and no other.
func wantCrossings(t *testing.T, c *lab.Capture, by *lab.Port, s *lab.Sender, want ...crossing) {
	t.Helper()
	var got []crossing
	for _, f := range labtest.SentBy(c, by) {
		ip, ok := f.Packet().NetworkLayer().(*layers.IPv4)
		if !ok || !ip.SrcIP.Equal(s.Source.AsSlice()) {
			continue
		}
		way := crossing{unicast: f.Bytes[0]&1 == 0, fragment: ip.FragOffset > 0 || ip.Flags&layers.IPv4MoreFragments != 0}
		if len(ip.Options) > 0 && ip.Options[0].OptionType == 152 {
			way.names, _ = netip.AddrFromSlice(ip.Options[0].OptionData[2:])
		}
		if !slices.Contains(got, way) {
			got = append(got, way)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("%s sent the packets of %v to %s as %+v, want %+v", by.Node.Name, s.Source, by.Link.Name, got, want)
	}
}

// The RP is r1. The DR of lan is r3, whose route leads across it to r2.
func TestAnUMPTreeOfThreeRouters(t *testing.T) {
	t.Parallel()
	const f = inet.IPv4
	l := routed(t, lab.Wire("top", "h1", "r1"), lab.LAN("core", "r1", "r2"), lab.LAN("lan", "r2", "r3", "h2"), lab.Wire("leaf", "r3", "h3"))
	group, core, lan := labtest.Group(f, 1), labtest.Capture(t, l.Link("core")), labtest.Capture(t, l.Link("lan"))
	routers := startUMP(t, l, "r1", "", "r1", "r2", "r3")
	var members []*lab.Receiver
	var senders []*lab.Sender
	for _, name := range []string{"h1", "h2", "h3"} {
		members, senders = append(members, labtest.Join(t, l.Node(name), group)), append(senders, labtest.Sender(t, l.Node(name), group))
	}
	for i, s := range senders {
		others := slices.Delete(slices.Clone(members), i, i+1)
		labtest.ExactlyOnce(t, s, others...)
		check(t, s.MayFragment())
		s.Size = fullSize(f)
		labtest.ExactlyOnce(t, s, others...)
	}

	r1, r2, r2Core, r3 := l.Node("r1").Port("core"), l.Node("r2").Port("lan"), l.Node("r2").Port("core"), l.Node("r3").Port("lan")
	wantCrossings(t, lan, r2, senders[0], crossing{})
	wantCrossings(t, lan, r3, senders[1], crossing{r2.Addr(f), true, false}, crossing{r2.Addr(f), true, true})
	wantCrossings(t, lan, r2, senders[1])
	wantCrossings(t, lan, r3, senders[2], crossing{r2.Addr(f), false, false}, crossing{r2.Addr(f), false, true})
	wantCrossings(t, core, r2Core, senders[1], crossing{r1.Addr(f), false, false}, crossing{r1.Addr(f), false, true})
	wantCrossings(t, core, r1, senders[2])
	labtest.Faultless(t, slices.Concat(labtest.SentBy(core, r1, r2Core), labtest.SentBy(lan, r2, r3)))

	labtest.AwaitRow(t, routers["r3"], api.Routes, "the group", func(r status.Route) bool {
		return r.Groups == hostPrefix(group) && r.Mode == "bidir-ump" && r.Upstream == r2.Addr(f) && r.Joined && slices.Equal(r.Out, []string{"lan", "leaf"})
	})
	for name, r := range routers {
		if route, found := lab.Find(r, api.Routes, func(r status.Route) bool { return r.Source.IsValid() }); found {
			t.Errorf("%s has the state %+v", name, route)
		}
	}
}

// Packets climb from r3 to r2, whose upstream router r1 knows only sparse mode.
func TestAnUMPBorderBelowASparseRouter(t *testing.T) {
	t.Parallel()
	for _, rp := range []string{"r1", "r0"} { // an old one, and a new one
		t.Run(rp, func(t *testing.T) {
			const f = inet.IPv4
			l := routed(t, lab.Wire("top", "h1", "r0"), lab.Wire("a", "r0", "r1"), lab.LAN("b", "r1", "r2"),
				lab.Wire("side", "r2", "h2"), lab.Wire("c", "r2", "r3"), lab.Wire("d", "r3", "h3"))
			group, capture := labtest.Group(f, 1), labtest.Capture(t, l.Link("b"))
			routers := startUMP(t, l, rp, "r1", "r0", "r1", "r2", "r3")
			far, side, s := labtest.Join(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group), labtest.Sender(t, l.Node("h3"), group)

			// An RP without members would stop the Registers, for up to 90 s.
			labtest.Await(t, "the RP to be joined", func() bool { return sendsTo(routers[rp], group, map[string]string{"r0": "a", "r1": "b"}[rp]) })
			labtest.ExactlyOnce(t, s, far, side)
			check(t, s.MayFragment())
			s.Size = fullSize(f)
			labtest.ExactlyOnce(t, s, far, side)
			awaitFlow(t, routers["r2"], s, "c", status.FlagRegistering)
			labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h1"), group), side, labtest.Join(t, l.Node("h3"), group))

			border, old := l.Node("r2").Port("b"), l.Node("r1").Port("b")
			wantCrossings(t, capture, border, s)
			wantCrossings(t, capture, old, s, crossing{}, crossing{fragment: true})
			if !slices.ContainsFunc(labtest.SentBy(capture, border), func(f lab.Frame) bool { _, ok := pimIn(f).(*wire.Register); return ok }) {
				t.Error("the border sent no Register")
			}
			labtest.Faultless(t, labtest.SentBy(capture, border, old))
		})
	}
}
