package pim_test

import (
	"net/netip"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/internal/test/sim"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// BenchmarkBidirJoins has a neighbour join 100,000 groups at the root, and
// reports the time for each and the heap that it keeps.
func BenchmarkBidirJoins(b *testing.B) {
	rpa := netip.MustParseAddr("192.0.2.1")
	star, source := wire.Source{Addr: rpa, Wildcard: true, RPT: true}, wire.Source{Addr: netip.MustParseAddr("198.51.100.1")}
	b.Run("bidir", func(b *testing.B) { benchmarkBidirJoins(b, pim.Bidir, rpa, star) })
	b.Run("ssbidir", func(b *testing.B) { benchmarkBidirJoins(b, pim.SSBidir, rpa, star) })
	b.Run("ssbidir-source", func(b *testing.B) { benchmarkBidirJoins(b, pim.SSBidir, rpa, source) })
}

func benchmarkBidirJoins(b *testing.B, mode pim.Mode, rpa netip.Addr, entry wire.Source) {
	b.Helper()
	const groups, perMessage = 100_000, 50
	plan := sim.New(inet.IPv4, 0)
	self, peer := plan.Addr(1, 1), plan.Addr(1, 2)
	packet := func(m wire.Message) pim.Packet {
		to := wire.AllRouters(peer)
		return pim.Packet{Source: peer, Destination: to, MAC: inet.GroupMAC(to), Protocol: pim.PIM, TTL: 1, Payload: wire.Marshal(m, peer, to)}
	}
	packets := []pim.Packet{packet(helloWith(1))}
	for first := 0; first < groups; first += perMessage {
		m := &wire.JoinPrune{Upstream: self, Holdtime: 210}
		for n := first; n < first+perMessage; n++ {
			group := wire.Group{Prefix: netip.PrefixFrom(plan.Group(n>>16, n), 32), Bidir: true}
			m.Groups = append(m.Groups, wire.GroupSet{Group: group, Joins: []wire.Source{entry}})
		}
		packets = append(packets, packet(m))
	}

	var kept float64
	for b.Loop() {
		b.StopTimer()
		table, err := mfib.New(2*groups + 1)
		now := time.Unix(0, 0)
		r := pim.New(now, pim.Env{Table: table, Send: func(pim.Packet) {}, Route: func(netip.Addr) pim.Route { return pim.Route{Interface: "lo", Local: true} }})
		if err == nil {
			err = r.Configure(now, pim.Config{
				Interfaces: []pim.Interface{{Name: "lan"}},
				Ranges:     []pim.Range{{Groups: netip.MustParsePrefix("239.0.0.0/8"), Mode: mode, RP: rpa}},
			})
		}
		if err != nil {
			b.Fatal(err)
		}
		r.SetLink(now, 0, pim.Link{Up: true, MTU: 1500, Addresses: []netip.Prefix{netip.PrefixFrom(self, 24)}})
		for range 20 { // the election
			now = now.Add(100 * time.Millisecond)
			r.Advance(now)
		}
		before := heap()
		b.StartTimer()
		for _, p := range packets {
			r.Receive(now, p)
		}
		b.StopTimer()
		kept = heap() - before
		if routes := len(r.Keys()); routes <= groups || table.Close() != nil {
			b.Fatalf("the router has %d routes", routes)
		}
		b.StartTimer()
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/groups, "ns/group")
	b.ReportMetric(kept/groups, "B/group")
}
