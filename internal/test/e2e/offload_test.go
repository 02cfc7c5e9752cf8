package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// offloading is routed, with offload in every router.
func offloading(t *testing.T, plans ...lab.Plan) *lab.Lab {
	t.Helper()
	l := labtest.Build(t)
	l.Offload = true
	for _, plan := range plans {
		_, err := l.Add(plan)
		check(t, err)
	}
	check(t, l.RouteAll())
	return l
}

func awaitOffloaded(t *testing.T, r *lab.Router, s *lab.Sender) api.Diagnosis {
	t.Helper()
	view := api.Why.With(api.Source, s.Source.String()).With(api.Group, s.Group.String()).With(api.Interval, "100ms")
	return labtest.AwaitRow(t, r, view, "offload", func(d api.Diagnosis) bool { return d.Offloaded })
}

func onSourceTree(r *lab.Router) bool {
	_, found := lab.Find(r, api.Routes, func(route status.Route) bool { return slices.Contains(route.Flags, status.FlagSPT) })
	return found
}

func TestEachModeIsOffloaded(t *testing.T) {
	for _, mode := range []string{"bidir", "ssbidir", "sparse", "ssm", "dense"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
				l := offloading(t, lab.Wire("a", "h1", "r1"), lab.LAN("b", "r1", "r2"), lab.Wire("c", "r2", "h2"))
				s, rp, filter := labtest.Sender(t, l.Node("h1"), labtest.Group(f, 1)), l.Node("r2").Loopback(f), lab.Filter{}
				if s.Size = labtest.FullSize(f, 1500); mode == "ssm" || mode == "dense" {
					rp, filter = netip.Addr{}, lab.Filter{Include: []netip.Addr{s.Source}}
				}
				routers := labtest.StartAll(t, l, labtest.Range(f, mode, rp), "r1", "r2")
				member, err := l.Node("h2").Port("c").Join(s.Group, filter)
				check(t, err)
				// Or a dense flow is pruned first, and the Prune may take effect amid the stream.
				labtest.AwaitMember(t, routers["r2"], s.Group)
				check(t, member.Probe(s))
				for mode == "sparse" && !onSourceTree(routers["r2"]) && s.Sent() < 100 { // that is a move of its own
					check(t, member.Probe(s))
				}
				first, stop := s.Sent(), s.Stream(2*time.Millisecond)
				for _, r := range routers {
					if d := awaitOffloaded(t, r, s); d.Verdict != "forwarding" || d.Entry.PPS == 0 {
						t.Errorf("%s says %+v", r.Node.Name, d)
					}
				}
				stop()
				end := s.Sent()
				labtest.ExactlyOnce(t, s, member)
				if got := member.FinalTally(s, first, end); got.Lost+got.Doubled > 0 || labtest.Offloaded(routers["r2"]) == 0 {
					t.Errorf("on its way into XDP the stream had %v", got)
				}
			})
		})
	}
}

func TestAStoppedOrKilledRouterEndsItsOffloadedFlows(t *testing.T) {
	l, f := offloading(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2")), inet.IPv4
	s, member := labtest.Sender(t, l.Node("h1"), labtest.Group(f, 1)), labtest.Join(t, l.Node("h2"), labtest.Group(f, 1))
	r := labtest.Start(t, l.Node("r1"), fmt.Sprintf("[[route]]\ngroup = %q\nfrom = 'a'\nto = ['b']\n", s.Group)) // which has no lease
	defer s.Stream(tick)()
	for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		awaitOffloaded(t, r, s)
		check(t, r.Signal(signal))
		time.Sleep(100 * time.Millisecond)
		from := s.Sent()
		if time.Sleep(100 * time.Millisecond); member.Hears(s, from) || s.Sent() == from {
			t.Errorf("the stream goes on after the signal %q", signal)
		}
		_ = r.Signal(syscall.SIGCONT) // it fails once the router is dead
	}
	_ = r.Wait(lab.Patience) // which reports the signal
}

func TestTheCommandsSeeOffloadedFlows(t *testing.T) {
	t.Parallel()
	l, f := offloading(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2")), inet.IPv6
	s, member := labtest.Sender(t, l.Node("h1"), labtest.Group(f, 1)), labtest.Join(t, l.Node("h2"), labtest.Group(f, 1))
	r := labtest.StartAll(t, l, bidirAt(l.Node("r1"), f), "r1")["r1"]
	labtest.ExactlyOnce(t, s, member)
	defer s.Stream(tick)()
	says := func(want string, args ...string) {
		t.Helper()
		var out string
		if lab.Await(want, func() bool {
			out, _ = r.Node.Run(labtest.Binary, append(args, "--socket", r.Socket)...)
			return strings.Contains(strings.Join(strings.Fields(out), " "), want)
		}) != nil {
			t.Fatalf("%v lacks %q:\n%s", args, want, out)
		}
	}
	why := []string{"why", s.Source.String(), s.Group.String()}
	says("Offload XDP forwards it", why...)
	says("a data-received offloaded", "show", "counters")
	labtest.AwaitRow(t, r, api.Top.With(api.Interval, "200ms"), "the rates", func(a api.Activity) bool {
		return a.Offloaded > 0 && a.Offloaded == a.Ports[0].RX.PPS && a.Ports[1].TX.PPS > 0 && a.Active == 1
	})
	if traced := lab.Show(r, api.Trace.With(api.Group, s.Group.String()).With(api.Count, "20")); len(traced) != 20 || len(traced[19].Copies) != 1 {
		t.Errorf("the trace has %+v", traced)
	}
	awaitOffloaded(t, r, s)
	check(t, l.Node("h2").SetGRO("b", false))
	says("Offload no: b: its far end has neither XDP nor GRO", why...)
	says("b: flows to it stay on the workers, because its far end", "show", "interfaces")
	check(t, member.Probe(s))
}
