package setups

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/router/why"
	"ramify/internal/test/labtest"
)

// provide makes a LAN's bridge a querier of some versions, which gives r1 only what r1 reports.
func provide(t *testing.T, link *lab.Link, igmp, mld int) {
	t.Helper()
	bridge := strings.Fields(sh(t, link.Switch, "ip -brief link show type bridge"))[0]
	// In steps, since the bridge floods for the response interval that it has when its querier starts.
	sh(t, link.Switch, fmt.Sprintf(`echo 0 >/proc/sys/net/ipv6/conf/%s/disable_ipv6; ip address add fe80::99/64 dev %[1]s nodad
		ip link set dev %[1]s type bridge mcast_igmp_version %d mcast_mld_version %d mcast_query_response_interval 100 mcast_startup_query_interval 200 mcast_startup_query_count 99
		ip link set dev %[1]s type bridge mcast_snooping 1 mcast_querier 1; bridge link set dev r1 mcast_flood off`, bridge, igmp, mld))
}

func awaitReported(t *testing.T, link *lab.Link, group netip.Addr, want bool) {
	t.Helper()
	labtest.Await(t, fmt.Sprintf("the bridge's knowing of %v to be %t", group, want), func() bool {
		return strings.Contains(sh(t, link.Switch, "bridge mdb show"), fmt.Sprintf("port r1 grp %v ", group)) == want
	})
}

const proxyFile = `interface = [{name = "wan", proxy = true}, {name = "lan"}, {name = "den"}]`

func home(t *testing.T) *lab.Lab {
	t.Helper()
	return routed(t, lab.LAN("wan", "tv", "radio", "r1"), lab.LAN("lan", "r1", "h1", "h2"), lab.Wire("den", "r1", "h3"))
}

func TestAProxyBelowABridgesQuerier(t *testing.T) {
	t.Parallel()
	for _, v := range []struct{ igmp, mld int }{{3, 2}, {2, 1}} {
		t.Run(fmt.Sprint("IGMPv", v.igmp), func(t *testing.T) {
			l := home(t)
			wan := l.Link("wan")
			provide(t, wan, v.igmp, v.mld)
			r := labtest.Start(t, l.Node("r1"), proxyFile)
			awaitInterface(t, r, "wan", func(i api.Interface) bool {
				return i.IPv4.Proxy == fmt.Sprint("IGMPv", v.igmp) && i.IPv6.Proxy == fmt.Sprint("MLDv", v.mld) && i.IPv6.Querier.IsValid()
			})
			for _, f := range families {
				labtest.Zap(t, l.Node("tv"), l.Node("h1"), l.Node("h2"), f, 50)
				awaitReported(t, wan, labtest.Group(f, 100), true)
				awaitReported(t, wan, labtest.Group(f, 104), false)
			}
			carries(t, l.Node("h1"), l.Node("tv"), 1)
			carries(t, l.Node("h1"), l.Node("h3"), 2)
			for _, f := range families { // a program on the proxy
				s := fullSender(t, l.Node("tv").Ports[0], labtest.Group(f, 3))
				labtest.ExactlyOnce(t, s, join(t, l.Node("r1").Port("lan"), s.Group))
				s = fullSender(t, l.Node("r1").Port("den"), labtest.Group(f, 4))
				labtest.ExactlyOnce(t, s, join(t, l.Node("tv").Ports[0], s.Group), join(t, l.Node("h1").Ports[0], s.Group))
			}
			if sent := labtest.Counters(t, r, "wan").Control.Sent; len(sent) != 1 || sent["report"] == 0 {
				t.Errorf("upstream the proxy sent %v", sent)
			}
			check(t, r.Stop())
			awaitReported(t, wan, labtest.Group(inet.IPv4, 100), false)
		})
	}
}

func TestAProxyMergesSourceFilters(t *testing.T) {
	l := home(t)
	seen := labtest.Capture(t, l.Link("wan"))
	provide(t, l.Link("wan"), 3, 2)
	r := labtest.Start(t, l.Node("r1"), proxyFile)
	for _, f := range families {
		channel := netip.MustParseAddr([]string{"232.1.1.1", "ff3e::8000:1"}[f])
		tv, radio := fullSender(t, l.Node("tv").Ports[0], channel), fullSender(t, l.Node("radio").Ports[0], channel)
		onLAN, inDen := capture(t, l.Node("h1").Ports[0]), capture(t, l.Node("h3").Ports[0])
		viewer, listener := join(t, l.Node("h1").Ports[0], channel, tv.Source), join(t, l.Node("h3").Ports[0], channel, radio.Source)
		labtest.ExactlyOnce(t, tv, viewer)
		labtest.ExactlyOnce(t, radio, listener)
		if strays := datagrams(onLAN, radio, 0) + datagrams(inDen, tv, 0); strays > 0 {
			t.Errorf("%v: %d datagrams went where nobody wants their source", f, strays)
		}
		awaitReported(t, l.Link("wan"), channel, true)
		if mdb := sh(t, l.Link("wan").Switch, "bridge -d mdb show"); !strings.Contains(mdb, fmt.Sprint("grp ", channel, " src ", radio.Source)) {
			t.Errorf("the bridge does not know the sources:\n%s", mdb)
		}
		stop := tv.Stream(lab.Patience / 1000)
		d, err := api.Why.With(api.Source, tv.Source.String()).With(api.Group, channel.String()).With(api.Interval, "200ms").One(t.Context(), r.Client)
		if stop(); err != nil || d.Verdict != why.Forwarding {
			t.Errorf("why says %s: %s (%v)", d.Verdict, d.Reason, err)
		}
	}
	labtest.Faultless(t, labtest.SentBy(seen, l.Node("r1").Port("wan")))
}

func TestOfTwoProxiesTheQuerierForwards(t *testing.T) {
	l := routed(t, lab.LAN("wan", "tv", "r1", "r2"), lab.LAN("lan", "r1", "r2", "h1"))
	const file = `interface = [{name = "wan", proxy = true}, {name = "lan"}]`
	labtest.Start(t, l.Node("r1"), file)
	r2 := labtest.Start(t, l.Node("r2"), file)
	awaitInterface(t, r2, "lan", func(i api.Interface) bool {
		return i.IPv4.Querier != i.IPv4.Address && i.IPv6.Querier != i.IPv6.Address
	})
	carries(t, l.Node("tv"), l.Node("h1"), 1)
	carries(t, l.Node("h1"), l.Node("tv"), 2)
	source := l.Node("tv").Ports[0].Addr(inet.IPv4)
	d, err := api.Why.With(api.Source, source.String()).With(api.Group, labtest.Group(inet.IPv4, 1).String()).With(api.Interval, "100ms").One(t.Context(), r2.Client)
	if err != nil || d.Verdict != why.NotQuerier {
		t.Errorf("why says %s: %s (%v)", d.Verdict, d.Reason, err)
	}
}

func TestAStaticRouteJoinsBehindASnoopingSwitch(t *testing.T) {
	l := home(t)
	provide(t, l.Link("wan"), 3, 2)
	file := func(join bool) string {
		return fmt.Sprintf(`route = [{group = "239.1.0.0/30", from = "wan", to = "lan", join = %t}, {group = "ff05::1:0/126", from = "wan", to = "lan", join = %[1]t}]`, join)
	}
	r := labtest.Start(t, l.Node("r1"), file(true))
	carries(t, l.Node("tv"), l.Node("h1"), 1)
	carries(t, l.Node("tv"), l.Node("h1"), 3)
	check(t, r.Reload(file(false)))
	for _, f := range families {
		awaitReported(t, l.Link("wan"), labtest.Group(f, 1), false)
	}
}

func TestAGroupMayHaveStaticRoutesFromSeveralInputs(t *testing.T) {
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "h2"), lab.Wire("c", "r1", "h3"))
	var file string
	for _, f := range families {
		for from, to := range map[string]string{"a": `["b", "c"]`, "b": `"a"`, "c": "[]"} {
			file += fmt.Sprintf("[[route]]\ngroup = %q\nfrom = %q\nto = %s\n", labtest.Group(f, 1), from, to)
		}
	}
	labtest.Start(t, l.Node("r1"), file)
	for _, f := range families {
		var senders []*lab.Sender
		var members []*lab.Receiver
		for _, host := range []string{"h1", "h2", "h3"} {
			p := l.Node(host).Ports[0]
			senders, members = append(senders, fullSender(t, p, labtest.Group(f, 1))), append(members, join(t, p, labtest.Group(f, 1)))
		}
		check(t, senders[2].Send(10))
		labtest.ExactlyOnce(t, senders[1], members[0])
		labtest.ExactlyOnce(t, senders[0], members[1], members[2])
		if members[2].Hears(senders[1], 0) || members[0].Hears(senders[2], 0) || members[1].Hears(senders[2], 0) {
			t.Errorf("%v: a stream took the outputs of another input", f)
		}
	}
}
