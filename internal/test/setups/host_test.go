package setups

import (
	"slices"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

func TestProgramsOnTheRouterSendAndReceiveInEveryMode(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"bidir", "ssbidir", "bidir-ump", "sparse", "ssm", "dense"} {
		t.Run(mode, func(t *testing.T) {
			l := line(t)
			r1, r2, h1, h2 := l.Node("r1"), l.Node("r2"), l.Node("h1").Ports[0], l.Node("h2").Ports[0]
			routers := labtest.StartAll(t, l, ranges(mode, r1), "r1", "r2")
			awaitInterface(t, routers["r1"], "mid", func(i api.Interface) bool { return i.IPv4.Neighbors+i.IPv6.Neighbors == 2 })
			for _, f := range families {
				if mode == "bidir-ump" && f == inet.IPv6 {
					continue
				}
				for n, c := range []struct {
					from *lab.Port
					to   []*lab.Port
				}{
					{r1.Port("a"), []*lab.Port{h1, h2}},             // on the RP
					{r2.Port("b"), []*lab.Port{h1, h2}},             // on a router that must register it
					{h1, []*lab.Port{r2.Port("mid")}},               // alone, where the stream comes in
					{h1, []*lab.Port{r2.Port("b")}},                 // alone, where it goes out
					{h1, []*lab.Port{r2.Port("b"), h2}},             // beside a host
					{r1.Port("a"), []*lab.Port{r1.Port("mid"), h2}}, // from one program to another
				} {
					s := fullSender(t, c.from, labtest.Group(f, n))
					if mode == "bidir-ump" {
						s.Size -= 8 // for its option
					}
					var members []*lab.Receiver
					for _, p := range c.to {
						members = append(members, join(t, p, s.Group, s.Source))
						if r := routers[p.Node.Name]; r != nil { // or a dense flow is pruned before the report
							labtest.AwaitRow(t, r, api.Groups, "the program", func(g status.Group) bool { return g.Group == s.Group && g.Interface == p.Link.Name })
						}
					}
					if slices.Contains(c.to, h2) {
						labtest.AwaitMemberIfDense(t, routers["r2"], s.Group)
					}
					if labtest.ExactlyOnce(t, s, members...); t.Failed() {
						t.Fatalf("in case %d", n)
					}
				}
			}
		})
	}
}

func TestAProgramOnTheRouterGetsFragmentsAndCostsTheWireNoCopy(t *testing.T) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"))
	r1 := l.Node("r1")
	r := labtest.Start(t, r1, r1.Interfaces()+ranges("bidir", r1))
	keepsDatagrams(t, l.Node("h1").Ports[0], r1.Port("b"))
	for _, f := range families { // the program wants another source than the host does
		s := fullSender(t, l.Node("h1").Ports[0], labtest.Group(f, 2))
		program := join(t, r1.Port("b"), s.Group, l.Link("a").Phantom(f))
		if labtest.ExactlyOnce(t, s, join(t, l.Node("h2").Ports[0], s.Group)); program.Hears(s, 0) {
			t.Errorf("%v: the program got a source that it has not asked for", f)
		}
	}
	if c := labtest.Counters(t, r, "b"); c.RXPackets > 0 {
		t.Errorf("the router took %d of its own copies for a program's", c.RXPackets)
	}
}
