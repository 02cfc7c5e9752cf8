//go:build interop

package interop

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
	"ramify/pim/wire"
)

// A router is Ramify or FRR, as it describes itself.
type router interface {
	node() *lab.Node
	neighbors(*testing.T) []netip.Addr
	// route describes a flow, or with no source a shared tree.
	route(t *testing.T, source, group netip.Addr) route
	// assertWinner is zero where the flow has no Assert state.
	assertWinner(t *testing.T, s *lab.Sender, link string) netip.Addr
}

// A route is what both kinds of router can tell of one. It is zero if there is none.
type route struct {
	In              string
	Out             string // sorted, with commas
	SPT             bool
	RegisterStopped bool
}

type ramify struct{ *lab.Router }

// startRamify runs a router whose holdtime outlasts the pauses of a busy guest.
func startRamify(t *testing.T, n *lab.Node, rest string) ramify {
	t.Helper()
	return ramify{labtest.Start(t, n, n.Interfaces("hello_interval = 10")+rest)}
}

func (r ramify) node() *lab.Node { return r.Node }

func (r ramify) neighbors(*testing.T) (all []netip.Addr) {
	for _, n := range lab.Show(r.Router, api.Neighbors) {
		all = append(all, n.Address)
	}
	return all
}

func (r ramify) find(source, group netip.Addr) status.Route {
	found, _ := lab.Find(r.Router, api.Routes, func(r status.Route) bool { return r.Source == source && r.Groups == hostPrefix(group) })
	return found
}

func (r ramify) route(_ *testing.T, source, group netip.Addr) route {
	found := r.find(source, group)
	return route{
		In: found.RPF, Out: strings.Join(slices.Sorted(slices.Values(found.Out)), ","),
		SPT: slices.Contains(found.Flags, status.FlagSPT), RegisterStopped: slices.Contains(found.Flags, status.FlagRegisterStopped),
	}
}

func (r ramify) assertWinner(_ *testing.T, s *lab.Sender, link string) netip.Addr {
	for _, a := range r.find(s.Source, s.Group).Asserts {
		if a.Interface == link {
			return a.Winner
		}
	}
	return netip.Addr{}
}

type frr struct {
	*guest.FRR
	guest *guest.Guest
}

// startFRR is startRamify for FRR, which needs PIM on the loopback to be an RP there.
func startFRR(t *testing.T, g *guest.Guest, rest string) frr {
	t.Helper()
	return frr{g.StartFRR(t, g.FRRInterfaces("ip pim", "ip pim hello 1 90", "ip igmp")+guest.FRRInterface("lo", "ip pim")+rest), g}
}

func (f frr) node() *lab.Node { return f.guest.Node }

func (f frr) neighbors(t *testing.T) (all []netip.Addr) {
	t.Helper()
	for _, on := range guest.Query[frrNeighbors](t, f.FRR, "show ip pim neighbor") {
		all = slices.AppendSeq(all, maps.Keys(on))
	}
	return all
}

func (f frr) route(t *testing.T, source, group netip.Addr) route {
	t.Helper()
	key := "*"
	if source.IsValid() {
		key = source.String()
	}
	forwarding := guest.Query[map[netip.Addr]map[string]struct {
		IIF string
		OIL map[string]struct{}
	}](t, f.FRR, fmt.Sprint("show ip mroute ", group))[group][key]
	upstream := guest.Query[map[netip.Addr]map[string]struct {
		RegState string
		SPTBit   int
	}](t, f.FRR, fmt.Sprint("show ip pim upstream ", group))[group][key]

	delete(forwarding.OIL, forwarding.IIF)
	delete(forwarding.OIL, "pimreg") // which is also how a last hop learns of sources
	return route{
		In: forwarding.IIF, Out: strings.Join(slices.Sorted(maps.Keys(forwarding.OIL)), ","),
		SPT: upstream.SPTBit != 0, RegisterStopped: upstream.RegState == "RegPrune",
	}
}

func (f frr) assertWinner(t *testing.T, s *lab.Sender, link string) netip.Addr {
	t.Helper()
	for line := range strings.Lines(f.Vtysh(t, "show ip pim assert")) { // which has no JSON
		if c := strings.Fields(line); len(c) > 5 && c[0] == link && c[2] == s.Source.String() && c[3] == s.Group.String() {
			return netip.MustParseAddr(c[5])
		}
	}
	return netip.Addr{}
}

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// join makes a host a member of a sender's group, or in SSM of its channel.
func join(t *testing.T, host *lab.Node, s *lab.Sender) *lab.Receiver {
	t.Helper()
	var filter lab.Filter
	if ssmGroups.Contains(s.Group) || netip.MustParsePrefix("ff35::/32").Contains(s.Group) {
		filter.Include = []netip.Addr{s.Source}
	}
	member, err := host.Ports[0].Join(s.Group, filter)
	check(t, err)
	return member
}

// addressOn returns a router's address on a link.
func addressOn(r router, link string) netip.Addr { return r.node().Port(link).Addr(inet.IPv4) }

// awaitNeighbors waits until each router knows the others on its links.
func awaitNeighbors(t *testing.T, routers ...router) {
	t.Helper()
	for _, r := range routers {
		var want []netip.Addr
		for _, other := range routers {
			for _, p := range other.node().Ports {
				if other != r && r.node().Port(p.Link.Name) != nil {
					want = append(want, p.Addr(inet.IPv4))
				}
			}
		}
		guest.Poll(t, fmt.Sprintf("%s to know %v", r.node().Name, want), func() []netip.Addr { return r.neighbors(t) }, func(got []netip.Addr) bool {
			return !slices.ContainsFunc(want, func(a netip.Addr) bool { return !slices.Contains(got, a) })
		})
	}
}

// awaitRoute waits until a router's route for a flow has some property.
func awaitRoute(t *testing.T, r router, s *lab.Sender, what string, has func(route) bool) {
	t.Helper()
	guest.Poll(t, r.node().Name+" to "+what, func() route { return r.route(t, s.Source, s.Group) }, has)
}

// awaitForwarding waits until a router passes a flow from one link to others.
func awaitForwarding(t *testing.T, r router, s *lab.Sender, in, out string) {
	t.Helper()
	awaitRoute(t, r, s, fmt.Sprintf("forward from %s to %s", in, out), func(r route) bool { return r.In == in && r.Out == out })
}

// awaitPruned waits until a router passes a flow to no link.
func awaitPruned(t *testing.T, r router, s *lab.Sender) {
	t.Helper()
	awaitRoute(t, r, s, "stop forwarding", func(r route) bool { return r.Out == "" })
}

// awaitSharedTree waits until a router's (*,G) leads to some links, or to none.
func awaitSharedTree(t *testing.T, r router, group netip.Addr, out string) {
	t.Helper()
	guest.Poll(t, fmt.Sprintf("the shared tree to lead from %s to %q", r.node().Name, out),
		func() route { return r.route(t, netip.Addr{}, group) }, func(r route) bool { return r.Out == out })
}

// awaitDelivery is Probe with a guest's patience, at a pace that a guest can follow.
func awaitDelivery(t *testing.T, s *lab.Sender, members ...*lab.Receiver) {
	t.Helper()
	from := s.Sent()
	defer s.Stream(period)()
	for _, member := range members {
		guest.Await(t, fmt.Sprintf("a datagram from %v to %v", s.Source, s.Group), func() bool { return member.Hears(s, from) })
	}
}

// captureAll records every LAN of a lab. When the test ends, tshark must find no
// fault in what the named nodes sent.
func captureAll(t *testing.T, l *lab.Lab, judged ...string) map[string]*lab.Capture {
	t.Helper()
	captures := map[string]*lab.Capture{}
	for _, link := range l.Links {
		if link.Switch != nil {
			captures[link.Name] = labtest.Capture(t, link)
		}
	}
	t.Cleanup(func() {
		var frames []lab.Frame
		for _, name := range judged {
			for _, p := range l.Node(name).Ports {
				if c := captures[p.Link.Name]; c != nil {
					frames = append(frames, labtest.SentBy(c, p)...)
				}
			}
		}
		if labtest.Faultless(t, frames); t.Failed() {
			showPIM(t, captures)
		}
	})
	return captures
}

// showPIM logs each link's PIM but for the Hellos.
func showPIM(t *testing.T, captures map[string]*lab.Capture) {
	t.Helper()
	for name, c := range captures {
		var lines []string
		for _, f := range c.Frames() {
			if layer, ok := f.Packet().Layer(wire.LayerType).(*wire.Layer); ok && layer.Message != nil && layer.Message.Type() != wire.TypeHello {
				from := f.Packet().NetworkLayer().NetworkFlow().Src()
				lines = append(lines, fmt.Sprintf("%s %v %v %.300s", f.At.Format("15:04:05.000"), from, layer.Message.Type(), fmt.Sprintf("%v", layer.Message)))
			}
		}
		t.Logf("PIM on %s:\n%s", name, strings.Join(lines[max(len(lines)-200, 0):], "\n"))
	}
}

// carried counts a sender's datagrams from some number on.
func carried(frames []lab.Frame, s *lab.Sender, from lab.Sequence) (n int) {
	for _, f := range frames {
		if number, ok := labtest.Datagram(f, s); ok && number >= from {
			n++
		}
	}
	return n
}

// mustAcceptAll requires that Ramify refuses no message from now until the test
// ends. Before it knows its neighbours, it may have had to.
func mustAcceptAll(t *testing.T, r ramify) {
	t.Helper()
	refused := func() map[string]uint64 {
		all := map[string]uint64{}
		for _, c := range lab.Show(r.Router, api.Counters) {
			for why, n := range c.Control.Refused {
				if why != "overtaken" && why != "no_receivers" { // those count the data of sound Registers
					all[why+" on "+c.Interface] = n
				}
			}
		}
		return all
	}
	before := refused()
	t.Cleanup(func() {
		if after := refused(); !maps.Equal(before, after) {
			t.Errorf("%s's refusals have grown from %v to %v", r.Node.Name, before, after)
		}
	})
}
