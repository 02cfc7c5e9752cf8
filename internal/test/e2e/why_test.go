package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/router/why"
	"ramify/internal/test/labtest"
)

func whyView(s *lab.Sender) api.View[api.Diagnosis] {
	return api.Why.With(api.Source, s.Source.String()).With(api.Group, s.Group.String()).With(api.Interval, "100ms")
}

// awaitVerdict waits for a verdict whose reason or remedy has some words.
func awaitVerdict(t *testing.T, r *lab.Router, s *lab.Sender, verdict api.Verdict, words string) api.Diagnosis {
	t.Helper()
	return labtest.AwaitRow(t, r, whyView(s), fmt.Sprintf("the verdict %s with %q", verdict, words), func(d api.Diagnosis) bool {
		return d.Verdict == verdict && strings.Contains(d.Reason+" "+d.Remedy, words)
	})
}

// inEachMode runs a test for each mode and family. They mostly wait, so they run together.
func inEachMode(t *testing.T, modes string, test func(t *testing.T, f inet.Family, mode string)) {
	for mode := range strings.FieldsSeq(modes) {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			labtest.EachFamily(t, func(t *testing.T, f inet.Family) { test(t, f, mode) })
		})
	}
}

func rangeAt(n *lab.Node, f inet.Family, mode string) string {
	if mode == "ssm" || mode == "dense" {
		return labtest.Range(f, mode, netip.Addr{})
	}
	return labtest.Range(f, mode, n.Loopback(f))
}

// joinFor makes a host a member, of the sender alone in SSM.
func joinFor(t *testing.T, host *lab.Node, s *lab.Sender, mode string) {
	var filter lab.Filter
	if mode == "ssm" {
		filter.Include = []netip.Addr{s.Source}
	}
	_, err := host.Ports[0].Join(s.Group, filter)
	check(t, err)
}

const streamPeriod = 10 * time.Millisecond

func TestWhyFindsEachFaultOfOneRouter(t *testing.T) {
	t.Parallel()
	inEachMode(t, "bidir ssbidir sparse ssm dense", func(t *testing.T, f inet.Family, mode string) {
		l, group := single(t), labtest.Group(f, 1)
		n, s := l.Node("r1"), labtest.Sender(t, l.Node("h1"), group)
		r := labtest.Start(t, n, n.Interfaces())
		reload := func(a, b string) {
			check(t, r.Reload(fmt.Sprintf("[[interface]]\nname = 'a'\n%s\n[[interface]]\nname = 'b'\n%s\n%s", a, b, rangeAt(n, f, mode))))
		}
		stop := s.Stream(streamPeriod)
		awaitVerdict(t, r, s, why.NoRange, "Add a [[range]]")
		reload("", "")
		awaitVerdict(t, r, s, why.NoMember, "join the group")
		joinFor(t, l.Node("h2"), s, mode)
		d := awaitVerdict(t, r, s, why.Forwarding, "sent to b")
		if bidir := strings.Contains(mode, "bidir"); d.Mode != mode || d.Entry.Groups != hostPrefix(group) || d.Entry.Source.IsValid() == bidir {
			t.Errorf("the mode is %s and the entry %+v", d.Mode, d.Entry)
		}

		check(t, s.SetTTL(1))
		awaitVerdict(t, r, s, why.TTLExpired, "reach a with a TTL of 1")
		check(t, s.SetTTL(8))
		reload("", "ttl_threshold = 8")
		awaitVerdict(t, r, s, why.Dropped, "b drops packets as ttl_threshold")
		reload(fmt.Sprintf("source_boundary = %q", s.Source), "")
		awaitVerdict(t, r, s, why.Boundary, "come in on a, whose source_boundary")
		reload("", fmt.Sprintf("boundary = %q", group))
		awaitVerdict(t, r, s, why.Boundary, "cross b, narrow `boundary`")
		reload("", "")
		joinFor(t, l.Node("h2"), labtest.Sender(t, l.Node("h1"), group), mode)
		stop()
		awaitVerdict(t, r, s, why.NoTraffic, "came in on a")
	})
}

func TestWhyFindsEachFaultUpstream(t *testing.T) {
	t.Parallel()
	inEachMode(t, "bidir sparse ssm", func(t *testing.T, f inet.Family, mode string) {
		l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "r2"), lab.Wire("c", "r2", "h2"))
		r1, r2, s := l.Node("r1"), l.Node("r2"), labtest.Sender(t, l.Node("h1"), labtest.Group(f, 1))
		config := func(n *lab.Node) string { return n.Interfaces(`hello_interval = "1s"`) + rangeAt(r1, f, mode) }
		r := labtest.Start(t, r2, config(r2))
		joinFor(t, l.Node("h2"), s, mode)
		awaitVerdict(t, r, s, why.NoNeighbor, fmt.Sprint(r1.Port("b").Primary(f), " on b"))

		root, verdict := hostPrefix(r1.Loopback(f)), why.NoRouteToRP
		if mode == "ssm" {
			root, verdict = l.Link("a").Subnet(f), why.NoRouteToSource
		}
		const metric = 10
		check(t, r2.DeleteRoute(root, r1.Port("b"), metric))
		awaitVerdict(t, r, s, verdict, "no route")
		check(t, r2.AddRoute(root, r1.Port("b"), metric))

		first := labtest.Start(t, r1, config(r1))
		awaitVerdict(t, r, s, why.NoTraffic, fmt.Sprint("` on ", r1.Port("b").Primary(f)))
		check(t, s.SetTTL(2))
		defer s.Stream(streamPeriod)()
		awaitVerdict(t, first, s, why.Forwarding, "sent to b")
		awaitVerdict(t, r, s, why.TTLExpired, "reach b")
		check(t, s.SetTTL(3))
		awaitVerdict(t, r, s, why.Forwarding, "sent to c")
	})
}

func TestWhyFollowsADenseFlow(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := denseChain(t), labtest.Group(f, 1)
		routers := startSparse(t, l, f, denseRange(group), "r1", "r2", "r3")
		s := labtest.Sender(t, l.Node("h1"), group)
		awaitVerdict(t, routers["r1"], s, why.NoTraffic, "came in on a")
		defer s.Stream(streamPeriod)()
		awaitVerdict(t, routers["r1"], s, why.NoMember, "the routers on b have pruned")
		wantLines(t, "why", ramify(t, asking(routers["r2"], fmt.Sprint("why --interval 100ms ", s.Source, " ", group))...),
			`^ +c: up, a router has pruned$`, `^Entry .*, dense, pruned,`, `!^RP`)
		labtest.Join(t, l.Node("h2"), group)
		for name, out := range map[string]string{"r1": "b", "r2": "c", "r3": "d"} {
			awaitVerdict(t, routers[name], s, why.Forwarding, "sent to "+out)
		}
	})
}

func TestWhyNamesTheRouterThatServesALAN(t *testing.T) {
	t.Parallel()
	inEachMode(t, "bidir sparse", func(t *testing.T, f inet.Family, mode string) {
		l := routed(t, diamond()...)
		routers := startSparse(t, l, f, rangeAt(l.Node("r1"), f, mode), "r1", "r2", "r3")
		s, verdict := labtest.Sender(t, l.Node("h1"), labtest.Group(f, 1)), why.NotDR
		if mode == "bidir" {
			verdict = why.NotDF
		}
		joinFor(t, l.Node("h2"), s, mode)
		defer s.Stream(streamPeriod)()
		winner := l.Node("r3").Port("lan").Primary(f)
		awaitVerdict(t, routers["r3"], s, why.Forwarding, "sent to lan")
		awaitVerdict(t, routers["r2"], s, verdict, fmt.Sprint("A receiver is on lan, where the ", strings.ToUpper(string(verdict[len("not-"):])), " is ", winner))
		back := labtest.Sender(t, l.Node("h2"), labtest.Group(f, 2))
		awaitVerdict(t, routers["r2"], back, verdict, "The source is on lan")
	})
}

func TestWhyFindsAStreamOnTheWrongInterface(t *testing.T) {
	t.Parallel()
	inEachMode(t, "static sparse ssm", func(t *testing.T, f inet.Family, mode string) {
		l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"), lab.Wire("c", "r1", "h3"))
		n, s := l.Node("r1"), labtest.Sender(t, l.Node("h1"), labtest.Group(f, 1))
		config := rangeAt(n, f, mode)
		if mode == "static" {
			config = staticRoute(s.Group, "c", "b")
		}
		r := labtest.Start(t, n, n.Interfaces()+config)
		check(t, n.Netlink.RouteAdd(linkRoute(s.Source, n.Port("c"))))
		joinFor(t, l.Node("h2"), s, mode)
		defer s.Stream(streamPeriod)()
		awaitVerdict(t, r, s, why.WrongInterface, " on a")
	})
}

func linkRoute(to netip.Addr, on *lab.Port) *netlink.Route {
	return &netlink.Route{Dst: netlink.NewIPNet(to.AsSlice()), LinkIndex: on.Index}
}

func TestWhyFollowsAnUMPTreeUpAndDown(t *testing.T) {
	t.Parallel()
	l := chain(t)
	routers := labtest.StartAll(t, l, rangeAt(l.Node("r2"), inet.IPv4, "bidir-ump"), "r1", "r2", "r3")
	s := labtest.Sender(t, l.Node("h1"), labtest.Group(inet.IPv4, 1))
	defer s.Stream(streamPeriod)()
	awaitVerdict(t, routers["r3"], s, why.NoMember, "")
	labtest.Join(t, l.Node("h2"), s.Group)
	for _, r := range routers {
		awaitVerdict(t, r, s, why.Forwarding, "")
	}
}
