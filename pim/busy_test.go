package pim_test

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

var crowdHost = netip.MustParseAddr("10.0.2.77")

// A population gives a crowd its nth entry.
type population struct {
	name string
	nth  func(c *crowd, n int)
}

func joined(mode pim.Mode) population {
	return population{string(mode) + " Joins", joinsIn(mode).nth}
}

func flowing(mode pim.Mode) population {
	return population{string(mode) + " flows", func(c *crowd, n int) {
		c.Data(c.now, pim.Data{Iface: 1, Signal: mfib.Hold, Packet: datagramOf(crowdHost, nth(blocks[mode], n))})
	}}
}

var populations = []population{
	joined(pim.Bidir), joined(pim.SSBidir), joined(pim.BidirUMP), joined(pim.Sparse), joined(pim.SSM), flowing(pim.Sparse), flowing(pim.Dense),
	{"sources of one group", func(c *crowd, n int) { c.join(nth(232, 0), wire.Source{Addr: nth(172, n)}) }},
	{"members", func(c *crowd, n int) {
		c.Receive(c.now, reportFromBelow(gmp.Record{Type: gmp.IsExclude, Group: nth(blocks[pim.Sparse], n)}))
	}},
}

// crowd returns a router with some entries.
func (p population) crowd(tb testing.TB, entries int) *crowd {
	c := mixedCrowd(tb, pim.Limits{Routes: 2*entries + 10_000, Flows: 2 * entries, Groups: 2 * entries})
	before := c.Len()
	for n := range entries {
		p.nth(c, n)
	}
	if c.wait(time.Second); c.Len() < before+entries {
		tb.Fatalf("%d %s made %d routes", entries, p.name, c.Len()-before)
	}
	return c
}

// An upheaval is an input that may concern every entry of a crowd.
type upheaval struct {
	name   string
	happen func(testing.TB, *crowd)
}

func (c *crowd) setLink(iface mfib.Iface, up bool) {
	c.SetLink(c.now, iface, pim.Link{Up: up, MTU: 1500, Addresses: crowdSelf[iface : iface+1]})
}

// bystanders is a range that no upheaval changes.
var bystanders = netip.MustParsePrefix("233.0.0.0/8")

// changeRanges edits the configured ranges, and reloads.
func (c *crowd) changeRanges(tb testing.TB, change func(*pim.Range)) {
	c.config.Ranges = slices.Clone(c.config.Ranges)
	for i := range c.config.Ranges {
		if r := &c.config.Ranges[i]; r.Groups != bystanders {
			change(r)
		}
	}
	c.configure(tb)
}

func (c *crowd) neighborReturns(genID uint32) {
	c.hear(crowdUp, helloWith(genID))
	c.hear(crowdUp, &wire.Election{Subtype: wire.Winner, RPA: crowdRP})
}

// upheavals leave a crowd its entries. Each can follow the one before.
var upheavals = []upheaval{
	{"a reload", func(tb testing.TB, c *crowd) { c.configure(tb) }},
	{"a metric changes", func(_ testing.TB, c *crowd) {
		c.cost++
		c.RoutesChanged(c.now, netip.MustParsePrefix("0.0.0.0/0"))
	}},
	{"a neighbor restarts", func(_ testing.TB, c *crowd) { c.hear(crowdUp, helloWith(2)) }},
	{"a neighbor leaves", func(_ testing.TB, c *crowd) { c.hear(crowdUp, &wire.Hello{Holdtime: new(wire.Holdtime(0))}) }},
	{"it returns", func(_ testing.TB, c *crowd) { c.neighborReturns(3) }},
	{"a minute's timers", func(_ testing.TB, c *crowd) { c.now = c.now.Add(time.Minute) }},
	{"another router becomes DR", func(_ testing.TB, c *crowd) {
		h := helloWith(1)
		h.DRPriority = new(uint32(9))
		c.hear(crowdDown, h)
	}},
}

// endings may each leave a crowd few entries.
var endings = []upheaval{
	{"the uplink flaps", func(_ testing.TB, c *crowd) {
		c.setLink(0, false)
		c.setLink(0, true)
		c.neighborReturns(4)
	}},
	{"the uplink goes down", func(_ testing.TB, c *crowd) { c.setLink(0, false) }},
	{"the link below goes down", func(_ testing.TB, c *crowd) { c.setLink(1, false) }},
	{"the modes change", func(tb testing.TB, c *crowd) {
		c.changeRanges(tb, func(r *pim.Range) {
			if r.Mode == pim.Bidir || r.Mode == pim.SSBidir {
				r.Mode, r.RP = pim.Dense, netip.Addr{}
			} else {
				r.Mode, r.RP = pim.Bidir, crowdRP
			}
		})
	}},
}

func (c *crowd) behind() bool {
	next, ok := c.Deadline()
	return ok && !next.After(c.now)
}

func TestNoCallDoesMoreThanATurnsWork(t *testing.T) {
	const entries, most = 6000, 2200 // a budget for the input and one for its timers, and the ranges
	for _, p := range populations {
		for _, ending := range endings {
			c, busiest := p.crowd(t, entries), 0
			for _, u := range append(slices.Clip(upheavals), ending) {
				total := 0
				for call := func() { u.happen(t, c) }; total == 0 || c.behind(); call = func() { c.Advance(c.now) } {
					c.writes, c.lookups = 0, 0
					if call(); max(c.writes, c.lookups) > most {
						t.Fatalf("%s, %s: one call made %d writes and %d lookups", p.name, u.name, c.writes, c.lookups)
					}
					total += 1 + c.writes
				}
				busiest = max(busiest, total)
			}
			if busiest < entries {
				t.Errorf("%s: no event made more than %d writes", p.name, busiest)
			}
		}
	}
}

func TestATurnEndsSoonerOnASlowMachine(t *testing.T) {
	c := joined(pim.SSM).crowd(t, 3000)
	c.wall = func() time.Time { return c.now.Add(time.Duration(c.lookups) * 300 * time.Microsecond) }
	c.lookups = 0
	if c.RoutesChanged(c.now, netip.MustParsePrefix("172.0.0.0/8")); c.lookups > 4 || !c.behind() {
		t.Errorf("it made %d lookups at once", c.lookups)
	}
}

// An input reaches some entries before the walk of an earlier event does. That walk
// must not undo it.
func TestAJoinDuringAWalkHolds(t *testing.T) {
	const entries, again = 5000, 7
	for _, mode := range []pim.Mode{pim.Bidir, pim.SSBidir, pim.BidirUMP, pim.Sparse, pim.SSM} {
		rejoin := entryOf(mode, again)
		events := []upheaval{{"a flap", func(_ testing.TB, c *crowd) {
			c.setLink(1, false)
			c.setLink(1, true)
			c.hear(crowdDown, helloWith(2))
		}}}
		if mode == pim.Bidir || mode == pim.BidirUMP || mode == pim.Sparse {
			for _, to := range []pim.Mode{pim.Bidir, pim.BidirUMP, pim.Sparse} {
				events = append(events, upheaval{"another RP, in " + string(to), func(tb testing.TB, c *crowd) {
					rejoin.Joins = []wire.Source{{Addr: ownRP, Wildcard: true, RPT: true}}
					c.changeRanges(tb, func(r *pim.Range) {
						if r.Mode == mode {
							r.Mode, r.RP = to, ownRP
						}
					})
				}})
			}
		}
		for _, u := range events {
			c := joined(mode).crowd(t, entries)
			if u.happen(t, c); !c.behind() {
				t.Fatalf("%s, %s: no walk is left", mode, u.name)
			}
			c.Receive(c.now, joinPruneFromBelow(rejoin))
			for range 20 { // for the election
				c.wait(100 * time.Millisecond)
			}
			for _, n := range []int{again, again + 1} {
				_, _, out, _ := c.Best(nth(172, n), nth(blocks[mode], n))
				if stays := n == again || mode == pim.Sparse && u.name == "another RP, in sparse"; out.Has(1) != stays {
					t.Errorf("%s, %s: entry %d goes to %v", mode, u.name, n, out)
				}
			}
		}
	}
}

func TestANewInterfaceGetsNoNumberThatARouteStillNames(t *testing.T) {
	c := joined(pim.SSM).crowd(t, 5000)
	c.config.Interfaces[1].Name = "other"
	c.configure(t)
	iface, _ := c.Iface("other")
	if _, _, out, _ := c.Best(nth(172, 0), nth(232, 0)); out.Empty() || out.Has(iface) {
		t.Errorf("the new interface is %d, and a route that has yet to go leads to %v", iface, out)
	}
}

func TestAJoinLeavesBeforeABacklogOfOthers(t *testing.T) {
	c, sent := joined(pim.SSM).crowd(t, 20_000), 0
	c.hear(crowdUp, &wire.Hello{Holdtime: new(wire.Holdtime(0))})
	c.wait(time.Second)
	c.neighborReturns(2)
	c.wait(0)
	set, place := entryOf(pim.SSM, 20_000), -1
	c.onSend = func(p pim.Packet) {
		if names(p, set.Group) {
			place = sent
		}
		sent++
	}
	c.Receive(c.now, joinPruneFromBelow(set))
	if c.wait(time.Second); place != 0 || sent < 100 {
		t.Errorf("the Join was in message %d of %d", place, sent)
	}
}

// names reports whether a packet is a Join/Prune of a group.
func names(p pim.Packet, g wire.Group) bool {
	return p.Protocol == pim.PIM && typeOf(p) == wire.TypeJoinPrune && bytes.Contains(p.Payload, append([]byte{32}, g.Prefix.Addr().AsSlice()...))
}

func TestTheLossOfAPathWritesNoGroup(t *testing.T) {
	for _, mode := range []pim.Mode{pim.Bidir, pim.SSBidir} {
		c := population{"members", func(c *crowd, n int) {
			c.Receive(c.now, reportFromBelow(gmp.Record{Type: gmp.Allow, Group: nth(blocks[mode], n), Sources: sourcesFrom(n, 1)}))
		}}.crowd(t, 100)
		c.writes = 0
		c.setLink(0, false)
		if c.wait(0); c.writes > 10 { // the other modes' ranges
			t.Errorf("%s: %d writes", mode, c.writes)
		}
	}
}

func TestARecordCostsItsOwnSourcesAndNotItsGroups(t *testing.T) {
	const sources = 1000
	for _, mode := range []pim.Mode{pim.SSM, pim.Sparse, pim.SSBidir} {
		c, queried := mixedCrowd(t, pim.Limits{Routes: 2 * sources}), 0
		c.onSend = func(p pim.Packet) {
			if p.Protocol == pim.IGMP {
				queried += len(p.Payload) / 4
			}
		}
		before := c.Len()
		for i, kind := range []gmp.RecordType{gmp.Allow, gmp.IsInclude, gmp.Block} {
			c.writes = 0
			for n := range sources {
				c.Receive(c.now, reportFromBelow(gmp.Record{Type: kind, Group: nth(blocks[mode], 0), Sources: sourcesFrom(n, 1)}))
				c.wait(time.Microsecond)
			}
			c.wait(3 * time.Second)
			if routes := c.Len() - before; c.writes > 3*sources || queried > 10*sources || (routes >= sources) != (i < 2) || i == 2 && routes > 0 {
				t.Errorf("%s, %v: %d writes, %d words of queries, and %d routes", mode, kind, c.writes, queried, routes)
			}
		}
	}
}

func typeOf(p pim.Packet) wire.Type { return wire.Type(p.Payload[0] & 0x0f) }

func TestTheTimersOfFlowsDelayNeitherInputsNorOtherTimers(t *testing.T) {
	const flows = 1000
	c, sent := flowing(pim.Sparse).crowd(t, flows), map[wire.Type]int{}
	for n := range flows {
		stop := crowdPacket(crowdRP, crowdSelf[0].Addr(), &wire.RegisterStop{Group: entryOf(pim.Sparse, n).Group, Source: crowdHost})
		c.Receive(c.now, stop)
	}
	c.onSend = func(p pim.Packet) {
		if p.Protocol == pim.PIM {
			sent[typeOf(p)]++
		}
	}

	c.now = c.now.Add(90 * time.Second) // so every flow is due a Null-Register
	c.Receive(c.now, joinPruneFromBelow(entryOf(pim.SSM, 0)))
	if sent[wire.TypeRegister] > 0 || sent[wire.TypeHello] == 0 || sent[wire.TypeJoinPrune] != 1 {
		t.Errorf("an input sent %v", sent)
	}
	for next, _ := c.Deadline(); !next.After(c.now); next, _ = c.Deadline() {
		before := sent[wire.TypeRegister]
		if c.Advance(c.now); sent[wire.TypeRegister]-before > flows/10 {
			t.Fatalf("one Advance sent %d Registers", sent[wire.TypeRegister]-before)
		}
	}
	if sent[wire.TypeRegister] != flows {
		t.Errorf("%d flows sent %d Registers", flows, sent[wire.TypeRegister])
	}
}
