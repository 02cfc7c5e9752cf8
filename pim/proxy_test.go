package pim_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/mfib"
	"ramify/pim"
)

const reports = "^up: "

// startProxy makes up a proxy's upstream interface, and empties the record.
func (r *rig) startProxy() {
	r.config.Interfaces[0].Proxy, r.config.Ranges = true, nil
	r.start()
	r.wait(pastProbes)
	r.want(reports)
}

func (p peer) sends(m gmp.Message) {
	to := gmp.Destination(m, p.rig.plan.Family)
	p.rig.receive(p.wrap(pick(p.rig, pim.IGMP, pim.MLD), to, gmp.Marshal(m, p.addr, to)))
}

func (p peer) filters(t gmp.RecordType, group netip.Addr, sources ...netip.Addr) {
	p.rig.receive(p.report(gmp.V3, t, group, sources...))
}

// wantChange requires that a change is reported, and repeated once.
func (r *rig) wantChange(records string) {
	r.t.Helper()
	r.wait(4 * time.Second)
	r.want(reports, "up: report "+records, "up: report "+records)
}

func TestAProxyReportsTheUnionOfItsLinks(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startProxy()
		lan, stub, g, s, other := r.host("lan"), r.host("stub"), r.group(1), r.source(), r.remote("T", 100)
		r.wantForward("up", g, "")
		r.wantForward("lan", g, "up")

		lan.filters(gmp.Allow, g, s)
		r.wantChange("ALLOW(G1,S)")
		stub.filters(gmp.Allow, g, s, other)
		r.wantChange("ALLOW(G1,T)")
		r.wantForward("up", g, "lan stub")
		r.wantForward("stub", g, "up lan")

		stub.filters(gmp.ToExclude, g, s)
		r.wantChange("TO_EX(G1)")
		r.wantForward("up", g, "lan")
		lan.filters(gmp.Block, g, s)
		r.wantChange("BLOCK(G1,S)")
		r.wantForward("up", g, "")

		stub.leaves(g)
		r.wantChange("TO_IN(G1)")
		lan.listens(netip.MustParseAddr(pick(r, "224.0.0.251", "ff02::fb")))
		r.wait(time.Minute)
		if r.want(reports); len(r.Keys()) != r.table.Len() || slices.ContainsFunc(r.Keys(), func(k mfib.Key) bool { return k.Groups.IsSingleIP() }) {
			r.t.Errorf("the routes %v are left, and the table has %d", r.Keys(), r.table.Len())
		}
	})
}

func TestAProxyAnswersQueries(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startProxy()
		provider, s := r.peer("up", 1), r.source()
		r.host("lan").listens(r.group(1))
		r.host("lan").filters(gmp.Allow, r.group(2), s)
		r.wait(2 * time.Second)
		for want, queries := range map[string][]gmp.Query{
			"IS_EX(G1) IS_IN(G2,S)": {{}, {}},
			"IS_EX(G1)":             {{Group: r.group(1), Sources: []netip.Addr{s}}, {Group: r.group(1)}},
			"IS_IN(G1,S)":           {{Group: r.group(1), Sources: []netip.Addr{s}}},
			"IS_IN(G2,S)":           {{Group: r.group(2), Sources: []netip.Addr{s}}, {Group: r.group(2), Sources: []netip.Addr{r.rpa}}},
			"":                      {{Group: r.group(3)}, {Group: r.group(2), Sources: []netip.Addr{r.rpa}}},
		} {
			r.take("")
			for _, q := range queries {
				q.Version, q.MaxResponse = gmp.V3, time.Second
				provider.sends(&q)
			}
			r.wait(time.Second)
			if got := strings.TrimPrefix(strings.Join(r.take(reports), "; "), "up: report "); got != want {
				r.t.Errorf("%+v got %q, want %q", queries, got, want)
			}
		}
	})
}

func TestAProxyFallsBackToAnOlderQuerier(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.config.Interfaces[1].StaticJoins = []pim.Join{{Group: r.group(9)}}
		r.config.Interfaces[0].Proxy, r.config.Ranges = true, nil
		r.start()
		r.wait(pastProbes)
		versions := func(act func()) (sent []string) {
			r.sent = nil
			act()
			r.wait(11 * time.Second)
			for _, p := range r.sent {
				m, _ := gmp.Parse(p.Payload, p.Source, p.Destination)
				if report, ok := m.(*gmp.Report); ok {
					sent = append(sent, fmt.Sprint("V", report.Version, " ", report.Records[0].Type))
				}
			}
			return sent
		}
		want := func(act func(), want ...string) {
			r.t.Helper()
			if got := versions(act); !slices.Equal(got, want) {
				r.t.Errorf("it sent %q, want %q", got, want)
			}
		}
		query := func(v gmp.Version) func() {
			return func() { r.peer("up", 1).sends(&gmp.Query{Version: v, MaxResponse: 10 * time.Second}) }
		}
		host, g := r.host("lan"), r.group(1)
		want(query(gmp.V2), "V2 IS_EX")
		want(query(gmp.V3), "V2 IS_EX")
		want(func() { host.filters(gmp.Allow, g, r.source()) }, "V2 IS_EX", "V2 IS_EX")
		want(func() { host.listens(g) })
		want(func() { host.leaves(g) }, "V2 TO_IN", "V2 TO_IN")
		if r.plan.Family.HeaderLen() == 20 {
			want(query(gmp.V1), "V1 IS_EX")
			want(func() { host.listens(g) }, "V1 IS_EX", "V1 IS_EX")
			want(func() { host.leaves(g) })
		}
		r.wait(260 * time.Second)
		want(query(gmp.V3), "V3 IS_EX")
	})
}

func TestAProxysReportsFitTheMTU(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.startProxy()
		var sources []netip.Addr
		for n := range 400 {
			sources = append(sources, r.plan.Addr(2000+n, 1))
			r.host("lan").listens(r.group(2 + n))
		}
		r.host("lan").filters(gmp.Allow, r.group(1), sources...)
		r.wait(2 * time.Second)
		r.sent = nil
		r.peer("up", 1).sends(&gmp.Query{Version: gmp.V3, MaxResponse: time.Second})
		r.wait(time.Second)
		var packets, records, named int
		for _, p := range r.sent {
			m, _ := gmp.Parse(p.Payload, p.Source, p.Destination)
			if report, ok := m.(*gmp.Report); ok {
				if packets++; len(p.Payload)+pick(r, 24, 48) > 1500 {
					r.t.Errorf("a report has %d bytes", len(p.Payload))
				}
				for _, record := range report.Records {
					if named += len(record.Sources); record.Type == gmp.IsExclude {
						records++
					}
				}
			}
		}
		if records != 400 || named != 400 || packets > pick(r, 5, 11) {
			r.t.Errorf("%d reports have %d groups and %d sources", packets, records, named)
		}
	})
}

func TestAProxyFollowsItsLinks(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.config.Interfaces = append(r.config.Interfaces, pim.Interface{Name: "spare", Proxy: true})
		r.startProxy()
		g := r.group(1)
		r.host("lan").listens(g)
		r.wantChange("TO_EX(G1)")
		r.wantForward("spare", g, rejected)

		r.setLink("up", pim.Link{})
		r.wait(2 * time.Second)
		r.want("^(up|spare): ", "spare: report TO_EX(G1)", "spare: report TO_EX(G1)")
		r.wantForward("spare", g, "lan")
		r.setLink("up", r.link("up"))
		r.wantChange("TO_EX(G1)")

		r.peer("lan", 1).sends(&gmp.Query{Version: gmp.V3, MaxResponse: time.Second})
		r.wantForward("up", g, "")
		r.wantForward("lan", g, rejected)
		r.wait(200 * time.Second)
		r.host("lan").listens(g)
		r.wait(time.Minute)
		r.wantForward("up", g, "lan")

		r.config.Interfaces[0].Boundary = []netip.Prefix{r.plan.Groups(0)}
		r.reload()
		r.wantChange("TO_IN(G1)")
		r.config.Interfaces[0].Boundary = nil
		r.reload()
		r.wantChange("TO_EX(G1)")
		r.setLink("lan", pim.Link{})
		r.wantChange("TO_IN(G1)")
	})
}

func TestAProxyLeavesOtherRangesToPIM(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.config.Interfaces[0].Proxy = true
		r.config.Ranges = []pim.Range{{Groups: r.plan.Groups(1), Mode: pim.Dense}}
		r.start()
		channel := r.named("C", netip.MustParseAddr(pick(r, "232.1.1.1", "ff3e::8000:1")))
		for _, g := range []netip.Addr{r.group(1), r.group(1001), channel} {
			r.host("lan").listens(g)
		}
		r.wantChange("TO_EX(G1)")
		r.peer("lan", 9).hello().joins(r.peer("lan", thisRouter), r.group(2))
		r.wantRefused("lan", counts{"any_source_in_ssm": 1, "unknown_group": 1})

		r.config.Ranges = []pim.Range{{Groups: netip.PrefixFrom(channel, channel.BitLen()), Mode: pim.Proxy}}
		r.reload()
		r.wantChange("TO_IN(G1)")
		r.host("lan").listens(channel)
		r.wantChange("TO_EX(C)")
		r.Shutdown(r.now)
		if r.want(reports, "up: report TO_IN(C)"); r.table.Len() > 0 {
			r.t.Errorf("%d routes are left", r.table.Len())
		}
	})
}

func TestAdvertisementsArePeriodicAndAnswerSolicitations(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		const advertisements = "^lan: router-advertisement"
		r.start()
		r.wait(pastProbes)
		r.take("")
		if r.wait(200 * time.Second); len(r.take(advertisements)) != 10 {
			r.t.Error("it does not advertise every 20 s")
		}
		for range 100 {
			r.peer("lan", 1).sends(&gmp.Discovery{Kind: gmp.Solicitation})
			r.wait(10 * time.Millisecond)
		}
		if n := len(r.take(advertisements)); n < 1 || n > 3 {
			r.t.Errorf("a second of solicitations drew %d answers", n)
		}
		r.wantNoChange(func() { r.peer("lan", 1).sends(&gmp.Discovery{Interval: time.Minute}) })
		r.wantRefused("lan", counts{})

		moved := r.link("lan")
		moved.Member = 7
		r.setLink("lan", moved)
		r.want("^lan: ", "lan: router-advertisement", "lan: hello 105s", "lan: query")
	})
}

// r.peer("lan", 9) has the higher address, and is DR where it shares a subnet.
func TestANeighborInAnotherSubnetIsNotDR(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.start()
		r.wait(time.Second)
		other := r.peer("lan", 9)
		own, elsewhere := other.global, r.remote("other", 9)
		if r.plan.Family.HeaderLen() == 20 {
			other.addr = elsewhere
		}
		wantDR := func(want netip.Addr, addresses ...netip.Addr) {
			r.t.Helper()
			hello := helloWith(1)
			hello.Addresses = addresses
			if other.says(hello); r.Links(r.iface("lan"))[0].DR != want {
				r.t.Errorf("beside a router with %v the DR is %v, want %v", addresses, r.Links(r.iface("lan"))[0].DR, want)
			}
		}
		wantDR(other.self().addr, elsewhere)
		wantDR(other.addr, elsewhere, own)

		unnumbered := r.link("lan")
		unnumbered.Addresses[0] = netip.PrefixFrom(other.self().global, own.BitLen())
		r.setLink("lan", unnumbered)
		wantDR(other.addr, elsewhere)
	})
}
