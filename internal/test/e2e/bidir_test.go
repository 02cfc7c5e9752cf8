package e2e

import (
	"net/netip"
	"slices"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

func TestBidirCarriesBothDirectionsAcrossThreeRouters(t *testing.T) {
	t.Parallel()
	rpas := map[string]func(*lab.Lab, inet.Family) netip.Addr{
		"loopback":  func(l *lab.Lab, f inet.Family) netip.Addr { return l.Node("r2").Loopback(f) },
		"phantom":   func(l *lab.Lab, f inet.Family) netip.Addr { return l.Link("b").Phantom(f) },
		"interface": func(l *lab.Lab, f inet.Family) netip.Addr { return l.Node("r1").Port("a").Addr(f) },
	}
	for name, rpa := range rpas {
		t.Run(name, func(t *testing.T) {
			labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
				l, group := chain(t), labtest.Group(f, 1)
				labtest.StartAll(t, l, labtest.Range(f, "bidir", rpa(l, f)), "r1", "r2", "r3")
				h1, h2 := l.Node("h1"), l.Node("h2")
				at1, at2 := labtest.Join(t, h1, group), labtest.Join(t, h2, group)
				from1, from2 := labtest.Sender(t, h1, group), labtest.Sender(t, h2, group)
				for _, size := range []int{8, 1400, 4000} { // padded, whole and in fragments
					from1.Size, from2.Size = size, size
					labtest.ExactlyOnce(t, from1, at2)
					labtest.ExactlyOnce(t, from2, at1)
				}
				if echoes := len(at1.Arrivals(from1)) + len(at2.Arrivals(from2)); echoes > 0 {
					t.Errorf("%d datagrams came back to their senders", echoes)
				}
			})
		})
	}
}

func TestALeavePrunesTheBranch(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group, other := chain(t), labtest.Group(f, 1), labtest.Group(f, 2)
		capture := labtest.Capture(t, l.Link("c"))
		routers := labtest.StartAll(t, l, bidirAt(l.Node("r1"), f), "r1", "r2", "r3")
		leaving, staying := labtest.Join(t, l.Node("h2"), group), labtest.Join(t, l.Node("h2"), other)
		s, marker := labtest.Sender(t, l.Node("h1"), group), labtest.Sender(t, l.Node("h1"), other)
		labtest.ExactlyOnce(t, s, leaving)

		leaving.Leave()
		labtest.Await(t, "the prune to reach r1", func() bool { return !sendsTo(routers["r1"], group, "b") })
		for name, r := range routers {
			if route, found := lab.Find(r, api.Routes, func(r status.Route) bool { return r.Groups == hostPrefix(group) }); found {
				t.Errorf("%s still has %+v", name, route)
			}
		}
		first := s.Sent()
		check(t, s.Send(50))
		labtest.ExactlyOnce(t, marker, staying) // which follows the same way, behind them
		seen := 0
		for _, frame := range capture.Frames() {
			if n, ok := labtest.Datagram(frame, s); ok {
				if seen++; n >= first {
					t.Fatalf("datagram %d crossed the pruned link", n)
				}
			}
		}
		if seen == 0 {
			t.Error("the capture saw nothing before the leave either")
		}
	})
}

func TestASourceOnlyBranchHoldsNoGroupState(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := chain(t), labtest.Group(f, 1)
		routers := labtest.StartAll(t, l, bidirAt(l.Node("r1"), f), "r1", "r2", "r3")
		labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h2"), group), labtest.Join(t, l.Node("h1"), group))
		routes := slices.DeleteFunc(lab.Show(routers["r2"], api.Routes), func(r status.Route) bool { return !r.Groups.Contains(group) })
		if len(routes) != 1 || routes[0].Groups.IsSingleIP() || routes[0].Packets < 100 {
			t.Errorf("r2 should have forwarded by its range alone, and has %+v", routes)
		}
	})
}

func TestOlderHostsAreServed(t *testing.T) {
	t.Parallel()
	for version, setting := range map[string]struct {
		family     inet.Family
		key, value string
	}{
		"IGMPv1": {inet.IPv4, "ipv4/conf/b/force_igmp_version", "1"},
		"IGMPv2": {inet.IPv4, "ipv4/conf/b/force_igmp_version", "2"},
		"MLDv1":  {inet.IPv6, "ipv6/conf/b/force_mld_version", "1"},
	} {
		t.Run(version, func(t *testing.T) {
			l, group := single(t), labtest.Group(setting.family, 1)
			check(t, l.Node("h2").Sysctl(setting.key, setting.value))
			r := labtest.StartAll(t, l, bidirAt(l.Node("r1"), setting.family), "r1")["r1"]
			labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group))
			labtest.AwaitRow(t, r, api.Groups, "the old host", func(g status.Group) bool { return g.Group == group && g.Version == version })
		})
	}
}

func TestOneHostLeavesAndAnotherKeepsTheStream(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := routed(t, lab.Wire("a", "h1", "r1"), lab.LAN("b", "r1", "h2", "h3")), labtest.Group(f, 1)
		r := labtest.Start(t, l.Node("r1"), l.Node("r1").Interfaces(`last_member_interval = "200ms"`)+bidirAt(l.Node("r1"), f))
		leaving, staying := labtest.Join(t, l.Node("h2"), group), labtest.Join(t, l.Node("h3"), group)
		s := labtest.Sender(t, l.Node("h1"), group)
		labtest.ExactlyOnce(t, s, leaving, staying)

		first, queries := s.Sent(), labtest.Counters(t, r, "b").Control.Sent["query"]
		stop := s.Stream(2 * tick)
		leaving.Leave()
		labtest.Await(t, "the last-member queries", func() bool { return labtest.Counters(t, r, "b").Control.Sent["query"] >= queries+2 })
		end := s.Sent() + 300 // past the time at which the group would lapse
		labtest.Await(t, "the stream", func() bool { return staying.Hears(s, end) })
		stop()
		if got := staying.FinalTally(s, first, end); got.Lost > 0 {
			t.Errorf("the host that stayed: %v", got)
		}
	})
}

func TestTsharkFindsNoFaultInWhatRoutersSend(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		plans := append(diamond(), lab.Wire("edge", "r4", "h4"))
		plans[3] = lab.LAN("lan", "r2", "r3", "r4", "h2")
		l, group := routed(t, plans...), labtest.Group(f, 1)
		capture, lan := labtest.Capture(t, l.Link("lan")), l.Link("lan").Ports
		routers := labtest.StartAll(t, l, bidirAt(l.Node("r1"), f), "r1", "r2", "r3", "r4")
		labtest.AwaitDF(t, f, lan[1], routers["r2"], routers["r3"], routers["r4"])
		near, far, s := labtest.Join(t, l.Node("h2"), group), labtest.Join(t, l.Node("h4"), group), labtest.Sender(t, l.Node("h1"), group)
		labtest.ExactlyOnce(t, s, near, far)
		near.Leave()
		check(t, l.Node("r2").AddRoute(hostPrefix(l.Node("r1").Loopback(f)), l.Node("r1").Port("left"), 1))
		labtest.AwaitDF(t, f, lan[0], routers["r2"], routers["r3"], routers["r4"])
		labtest.ExactlyOnce(t, s, far)
		for _, r := range routers {
			check(t, r.Stop())
		}

		frames := labtest.SentBy(capture, lan[:3]...)
		labtest.Faultless(t, frames)
		query := []string{"igmp.type == 0x11 && ip.opt.ra", "icmpv6.type == 130 && ipv6.opt.router_alert"}[f]
		kinds := labtest.Tshark(t, frames, "-Y", "pim || "+query, "-T", "fields", "-E", "separator=:", "-e", "pim.type", "-e", "pim.df_elect.subtype")
		for kind, name := range map[string]string{":": "Query", "0:": "Hello", "3:": "Join/Prune", "10:1": "Offer", "10:2": "Winner", "10:3": "Backoff", "10:4": "Pass"} {
			if !slices.Contains(kinds, kind) {
				t.Errorf("tshark saw no %s", name)
			}
		}
	})
}
