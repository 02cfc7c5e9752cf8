package pim_test

import (
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

func heap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// blocks has the first byte of each mode's groups in a mixedCrowd.
var blocks = map[pim.Mode]byte{pim.SSM: 232, pim.BidirUMP: 235, pim.Dense: 236, pim.SSBidir: 237, pim.Bidir: 238, pim.Sparse: 239}

// ownRP is the RP of the groups from 234.0.0.0: this router.
var ownRP = netip.MustParseAddr("192.0.2.99")

// mixedCrowd has a range of every mode, and is DF and DR on down.
func mixedCrowd(tb testing.TB, limits pim.Limits) *crowd {
	config := pim.Config{Limits: limits, Ranges: []pim.Range{{Groups: netip.PrefixFrom(nth(234, 0), 8), Mode: pim.Sparse, RP: ownRP}}}
	config.Sparse.BorderRouters = true
	for mode, block := range blocks {
		r := pim.Range{Groups: netip.PrefixFrom(nth(block, 0), 8), Mode: mode}
		if mode != pim.SSM && mode != pim.Dense {
			r.RP = crowdRP
		}
		config.Ranges = append(config.Ranges, r)
	}
	c := emptyCrowd(tb, limits.Routes, config)
	c.hear(crowdUp, &wire.Election{Subtype: wire.Winner, RPA: crowdRP})
	c.wait(10 * time.Second)
	return c
}

// entryOf returns the nth thing to join in a mode: a group, or where that will
// not do a channel.
func entryOf(mode pim.Mode, n int) wire.GroupSet {
	source := wire.Source{Addr: crowdRP, Sparse: true, Wildcard: true, RPT: true}
	if mode == pim.SSM || mode == pim.SSBidir || mode == pim.Dense {
		source = wire.Source{Addr: nth(172, n), Sparse: true}
	}
	group := wire.Group{Prefix: hostOf(nth(blocks[mode], n)), Bidir: mode == pim.Bidir || mode == pim.SSBidir}
	return wire.GroupSet{Group: group, Joins: []wire.Source{source}}
}

func hostOf(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

func pruneOf(set wire.GroupSet) wire.GroupSet {
	return wire.GroupSet{Group: set.Group, Prunes: set.Joins}
}

func fromBelow(m wire.Message) pim.Packet {
	return crowdPacket(crowdDown, wire.AllRouters(crowdDown), m)
}

func joinPruneFromBelow(sets ...wire.GroupSet) pim.Packet {
	return fromBelow(&wire.JoinPrune{Upstream: crowdSelf[1].Addr(), Holdtime: wire.HoldForever, Groups: sets})
}

func reportFromBelow(records ...gmp.Record) pim.Packet {
	m := &gmp.Report{Version: gmp.V3, Records: records}
	to := gmp.Destination(m, inet.IPv4)
	return pim.Packet{Iface: 1, Source: crowdDown, Destination: to, Protocol: pim.IGMP, TTL: 1, Payload: gmp.Marshal(m, crowdDown, to)}
}

func datagramOf(source, group netip.Addr) []byte {
	d := inet.Datagram{Source: source, Destination: group, Protocol: inet.UDP, TTL: 9}
	return append(d.Header(8), 0, 1, 0, 1, 0, 8, 0, 0)
}

func sourcesFrom(first, count int) (sources []netip.Addr) {
	for n := range count {
		sources = append(sources, nth(172, first+n))
	}
	return sources
}

// A deluge is an endless series of inputs, each of which asks for new state.
type deluge struct {
	name, counter string
	nth           func(c *crowd, n int)
}

func ofPackets(nth func(n int) pim.Packet) func(*crowd, int) {
	return func(c *crowd, n int) { c.Receive(c.now, nth(n)) }
}

func joinsIn(mode pim.Mode) deluge {
	return deluge{string(mode) + " Joins", "route_limit", ofPackets(func(n int) pim.Packet { return joinPruneFromBelow(entryOf(mode, n)) })}
}

func assertsIn(mode pim.Mode) deluge {
	return deluge{string(mode) + " Asserts", "flow_limit", ofPackets(func(n int) pim.Packet {
		return fromBelow(&wire.Assert{Group: entryOf(mode, 0).Group, Source: nth(172, n)})
	})}
}

func dataIn(mode pim.Mode) deluge {
	return deluge{string(mode) + " data", "flow_limit", func(c *crowd, n int) {
		c.Data(c.now, pim.Data{Signal: mfib.Hold, Packet: datagramOf(nth(172, n), nth(blocks[mode], 0))})
	}}
}

var deluges = []deluge{
	joinsIn(pim.Bidir), joinsIn(pim.SSBidir), joinsIn(pim.Sparse), joinsIn(pim.SSM), joinsIn(pim.BidirUMP),
	assertsIn(pim.Sparse), assertsIn(pim.Dense), dataIn(pim.Sparse), dataIn(pim.Dense),
	{"Hellos", "neighbor_limit", func(c *crowd, n int) {
		hello := helloWith(1)
		hello.Addresses = []netip.Addr{nth(12, n)}
		c.hear(nth(9, n), hello)
	}},
	{"Joins of all groups", "route_limit", ofPackets(func(n int) pim.Packet {
		all := wire.Group{Prefix: netip.MustParsePrefix("224.0.0.0/4")}
		return joinPruneFromBelow(wire.GroupSet{Group: all, Joins: []wire.Source{{Addr: nth(172, n), Wildcard: true, RPT: true}}})
	})},
	{"Prunes off the shared tree", "route_limit", ofPackets(func(n int) pim.Packet {
		return joinPruneFromBelow(wire.GroupSet{Group: entryOf(pim.Sparse, 0).Group, Prunes: []wire.Source{{Addr: nth(172, n), RPT: true}}})
	})},
	{"dense Prunes", "flow_limit", ofPackets(func(n int) pim.Packet { return joinPruneFromBelow(pruneOf(entryOf(pim.Dense, n))) })},
	{"State Refreshes", "flow_limit", ofPackets(func(n int) pim.Packet {
		return fromBelow(&wire.StateRefresh{Group: entryOf(pim.Dense, n).Group, Source: nth(172, n), Originator: crowdDown, Interval: time.Minute})
	})},
	{"Registers", "flow_limit", ofPackets(func(n int) pim.Packet {
		return crowdPacket(crowdDown, ownRP, &wire.Register{Packet: datagramOf(nth(172, n), nth(234, n))})
	})},
	{"Bootstraps of new RPs", "rp_limit", func(c *crowd, n int) {
		m := &wire.Bootstrap{BSR: nth(173, 1), FragmentTag: uint16(n)}
		for i := range 2 {
			rp := wire.RP{Addr: nth(174, 2*n+i), Holdtime: 150}
			m.Ranges = append(m.Ranges, wire.Range{Group: wire.Group{Prefix: hostOf(nth(233, 2*n+i))}, RPCount: 1, RPs: []wire.RP{rp}})
		}
		c.hear(crowdUp, m)
	}},
	{"reports of new groups", "group_limit", ofPackets(func(n int) pim.Packet {
		return reportFromBelow(gmp.Record{Type: gmp.IsExclude, Group: nth(blocks[pim.Bidir], n)})
	})},
	{"reports of one group's sources", "source_limit", ofPackets(func(n int) pim.Packet {
		return reportFromBelow(gmp.Record{Type: gmp.Allow, Group: nth(blocks[pim.Bidir], 1), Sources: sourcesFrom(n, 1)})
	})},
	{"reports of many groups' sources", "source_limit", ofPackets(func(n int) pim.Packet {
		return reportFromBelow(gmp.Record{Type: gmp.Allow, Group: nth(blocks[pim.Bidir], n%100), Sources: sourcesFrom(n, 1)})
	})},
}

// forwardsDown reports whether the table sends a set's traffic from up to down.
func (c *crowd) forwardsDown(tb testing.TB, set wire.GroupSet) bool {
	reader, err := c.NewReader()
	if err != nil {
		tb.Fatal(err)
	}
	var match [1]mfib.Match
	reader.Enter()
	defer reader.Exit()
	if reader.Lookup([]mfib.Flow{mfib.FlowOf(set.Joins[0].Addr, set.Group.Prefix.Addr())}, match[:]); !match[0].Found() {
		return false
	}
	out, accepted := reader.Forward(match[0], 0)
	return accepted && out.Has(1)
}

func (c *crowd) refused(counter string) uint64 {
	return c.Messages(0).Refused[counter] + c.Messages(1).Refused[counter]
}

// The first inputs of a flood reach its limit. Each of the rest must be counted,
// and together they must keep less than 16 bytes apiece.
func TestAFloodPastALimitIsCountedAndKeepsNothing(t *testing.T) {
	const first, rest = 600, 1500
	served := []wire.GroupSet{entryOf(pim.Bidir, 0), entryOf(pim.Sparse, 0), entryOf(pim.SSM, 0)}
	for _, f := range deluges {
		t.Run(f.name, func(t *testing.T) {
			c := mixedCrowd(t, pim.Limits{Routes: 600, Flows: 100, Neighbors: 50, Groups: 200, Sources: 50, HostSources: 400})
			c.Receive(c.now, joinPruneFromBelow(served...))
			send := func(from, to int) {
				for n := from; n < to; n++ {
					if f.nth(c, 1+n); n%100 == 99 {
						c.wait(time.Second / 2)
					}
				}
			}
			send(0, first)
			before, counted := heap(), c.refused(f.counter)
			send(first, first+rest)
			if grown, more := heap()-before, c.refused(f.counter)-counted; grown >= 16*rest || more < rest {
				t.Errorf("%d more kept %.0f bytes and counted %d; down has refused %v", rest, grown, more, c.Messages(1).Refused)
			}
			for _, set := range served {
				if !c.forwardsDown(t, set) {
					t.Errorf("%v is no longer forwarded", set.Group.Prefix)
				}
			}
		})
	}
}

// A limit counts what is held now. So group after group may have many sources
// for a moment, and none may keep the room that they took.
func TestAGroupGivesBackTheMemoryOfItsSources(t *testing.T) {
	const groups, sources = 30, 300
	c := mixedCrowd(t, pim.Limits{Routes: 1000})
	swell := func(from, to int) {
		for n := from; n < to; n++ {
			all := gmp.Record{Type: gmp.Allow, Group: nth(blocks[pim.SSM], n), Sources: sourcesFrom(1, sources)}
			c.Receive(c.now, reportFromBelow(all, gmp.Record{Type: gmp.Block, Group: all.Group, Sources: all.Sources[1:]}))
			c.wait(3 * time.Second)
		}
	}
	swell(0, 3)
	before, routes := heap(), c.Len()
	swell(3, 3+groups)
	if each := (heap() - before) / groups; each > 4<<10 || c.Len() != routes+groups {
		t.Errorf("%d more routes keep %.0f bytes each", c.Len()-routes, each)
	}
}

func TestAFloodOfEventsIsThinnedInTheLog(t *testing.T) {
	const flaps, burst = 1000, 200
	r := newRig(t, inet.IPv4)
	r.startBelowDF()
	for range flaps {
		r.peer("lan", 1).hello().goodbye()
	}
	r.peer("stub", 1).hello()
	lines := r.take(`msg="neighbor up"`)
	if len(lines) != burst+1 || !strings.Contains(lines[burst], "interface=stub") {
		t.Errorf("%d lines, the last %q", len(lines), lines[len(lines)-1])
	}

	r.wait(2 * time.Second)
	for station := range 3 {
		r.peer("lan", 1+station).hello()
	}
	const up = `log: level=INFO msg="neighbor up" interface=lan neighbor=%v`
	want := []string{fmt.Sprintf(up+" omitted=%d", r.peer("lan", 1).addr, flaps-burst), fmt.Sprintf(up, r.peer("lan", 2).addr)}
	if got := r.take(`msg="neighbor up"`); !slices.Equal(got, want) {
		t.Errorf("then it logged %q, want %q", got, want)
	}
}

func TestAFloodOfFlowsLeavesRoomForOthers(t *testing.T) {
	const limit, reserve = 160, 10
	data := func(iface mfib.Iface, mode pim.Mode) func(*crowd, int) {
		return func(c *crowd, n int) {
			c.Data(c.now, pim.Data{Iface: iface, Signal: mfib.Hold, Packet: datagramOf(nth(172, n), nth(blocks[mode], n))})
		}
	}
	registers := func(group int) func(*crowd, int) {
		return ofPackets(func(n int) pim.Packet {
			return crowdPacket(crowdDown, ownRP, &wire.Register{Packet: datagramOf(nth(172, n), nth(234, group))})
		})
	}
	for name, origins := range map[string][2]func(*crowd, int){
		"another link, sparse":   {data(1, pim.Sparse), data(0, pim.Sparse)},
		"another link, dense":    {data(1, pim.Dense), data(0, pim.Dense)},
		"a group with receivers": {registers(1), registers(2)},
	} {
		t.Run(name, func(t *testing.T) {
			c := mixedCrowd(t, pim.Limits{Routes: 1000, Flows: limit})
			c.join(nth(234, 2), wire.Source{Addr: ownRP, Sparse: true, Wildcard: true, RPT: true})
			for round := range 2 { // the room comes back
				for i, want := range []int{limit - reserve, reserve} {
					before := c.Len()
					for n := range 2 * limit {
						origins[i](c, 1+1000*i+n)
					}
					if got := c.Len() - before; got != want {
						t.Errorf("in round %d, origin %d made %d flows, not %d", round, i, got, want)
					}
				}
				for range 20 {
					c.wait(time.Minute)
				}
			}
		})
	}
}
