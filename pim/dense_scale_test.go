package pim_test

import (
	"fmt"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// A flood is a crowd in dense mode, whose flows have come from up and gone to down.
type flood struct {
	*crowd
	sent     map[wire.Type]int // entries
	messages *int
}

func newFlood(tb testing.TB, sources, groups int) flood {
	tb.Helper()
	f := flood{sent: map[wire.Type]int{}, messages: new(int)}
	f.crowd = startCrowd(tb, sources*groups, pim.Range{Mode: pim.Dense}, func(p pim.Packet) {
		m, _ := wire.Parse(p.Payload, p.Source, p.Destination)
		if graft, ok := m.(*wire.Graft); ok {
			m = (*wire.JoinPrune)(graft)
		}
		if jp, ok := m.(*wire.JoinPrune); ok {
			*f.messages++
			for _, set := range jp.Groups {
				f.sent[typeOf(p)] += len(set.Joins) + len(set.Prunes)
			}
		}
	})
	for g := range groups {
		for s := range sources {
			d := inet.Datagram{Source: nth(172, s), Destination: nth(239, g), Protocol: inet.UDP, TTL: 9}
			f.Data(f.now, pim.Data{Signal: mfib.Notice, Packet: d.Header(0)})
		}
	}
	return f
}

func TestADenseEventTouchesOnlyItsOwnFlows(t *testing.T) {
	const sources, groups, all = 100, 100, 100 * 100
	f := newFlood(t, sources, groups)
	if f.Len() != 1+all || f.lookups != sources {
		t.Errorf("%d routes took %d lookups", f.Len(), f.lookups)
	}
	prune := &wire.JoinPrune{Upstream: crowdSelf[1].Addr(), Holdtime: 210, Groups: []wire.GroupSet{
		{Group: wire.Group{Prefix: netip.PrefixFrom(nth(239, 1), 32)}, Prunes: []wire.Source{{Addr: nth(172, 7)}}},
	}}
	report := &gmp.Report{Version: gmp.V3, Records: []gmp.Record{{Type: gmp.IsExclude, Group: nth(239, 2)}}}
	to := gmp.Destination(report, inet.IPv4)
	for _, step := range []struct {
		name                    string
		event                   func()
		lookups, writes, prunes int
		grafts                  int
	}{
		{name: "a Hello", event: func() { f.hear(crowdDown, helloWith(1)) }},
		{name: "a Prune", event: func() { f.hear(crowdDown, prune) }, writes: 1, prunes: 1},
		{name: "a restart", event: func() { f.hear(crowdDown, helloWith(2)) }, writes: 1, grafts: 1},
		{name: "a route to 16 sources", event: func() { f.cost++; f.RoutesChanged(f.now, netip.MustParsePrefix("172.0.0.16/28")) }, lookups: 16},
		{name: "a goodbye", event: func() { f.hear(crowdDown, &wire.Hello{Holdtime: new(wire.Holdtime)}) }, writes: all, prunes: all},
		{name: "a member", writes: sources, grafts: sources, event: func() {
			f.Receive(f.now, pim.Packet{Iface: 1, Source: crowdDown, Destination: to, Protocol: pim.IGMP, TTL: 1, Payload: gmp.Marshal(report, crowdDown, to)})
		}},
		{name: "a neighbor", event: func() { f.hear(crowdDown, helloWith(1)) }, writes: all - sources, grafts: all - sources},
	} {
		clear(f.sent)
		f.lookups, f.writes, *f.messages = 0, 0, 0
		step.event()
		f.wait(100 * time.Millisecond)
		got := [...]int{f.lookups, f.writes, f.sent[wire.TypeJoinPrune], f.sent[wire.TypeGraft]}
		if want := [...]int{step.lookups, step.writes, step.prunes, step.grafts}; got != want {
			t.Errorf("%s: lookups, writes, Prunes and Grafts are %v, want %v", step.name, got, want)
		}
		if *f.messages > groups { // one holds a group's 100 sources
			t.Errorf("%s took %d messages", step.name, *f.messages)
		}
	}
}

// BenchmarkDenseState makes flows, prunes them all, and lets a minute pass.
func BenchmarkDenseState(b *testing.B) {
	for _, size := range [][2]int{{1, 10_000}, {1, 100_000}, {10_000, 1}, {100_000, 1}} {
		b.Run(fmt.Sprintf("%d sources in %d groups", size[0], size[1]), func(b *testing.B) {
			var f flood
			before, flows := liveHeap(), float64(size[0]*size[1])
			for b.Loop() {
				f = newFlood(b, size[0], size[1])
				f.hear(crowdDown, &wire.Hello{Holdtime: new(wire.Holdtime)})
				f.wait(time.Minute)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/flows, "ns/flow")
			b.ReportMetric((liveHeap()-before)/flows, "B/flow")
			runtime.KeepAlive(f)
		})
	}
}

func liveHeap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

func startCrowd(tb testing.TB, routes int, r pim.Range, send func(pim.Packet)) *crowd {
	tb.Helper()
	table, err := mfib.New(routes + 10)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = table.Close() })
	c := &crowd{Table: table, now: time.Unix(0, 0)}
	c.Router = pim.New(c.now, pim.Env{Table: c, Send: send, Route: func(netip.Addr) pim.Route {
		c.lookups++
		return pim.Route{Interface: "up", Gateway: crowdUp, Metric: c.cost}
	}})
	r.Groups = netip.MustParsePrefix("239.0.0.0/8")
	if err := c.Configure(c.now, pim.Config{Interfaces: []pim.Interface{{Name: "up"}, {Name: "down"}}, Ranges: []pim.Range{r}}); err != nil {
		tb.Fatal(err)
	}
	for i, neighbor := range []netip.Addr{crowdUp, crowdDown} {
		c.SetLink(c.now, mfib.Iface(i), pim.Link{Up: true, MTU: 1500, Addresses: crowdSelf[i : i+1]})
		c.hear(neighbor, helloWith(1))
	}
	return c
}
