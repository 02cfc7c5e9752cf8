package pim_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

const (
	briskPeriod   = 500 * time.Millisecond
	briskHoldtime = 2 * time.Second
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

// crowd returns a router with some entries, that says Hello briskly on up.
func (p population) crowd(tb testing.TB, entries int) *crowd {
	c := mixedCrowd(tb, pim.Limits{Routes: 2 * entries, Flows: 2 * entries})
	c.config.Interfaces[0].HelloInterval = briskPeriod
	c.configure(tb)
	before := c.Len()
	for n := range entries {
		p.nth(c, n)
	}
	if c.wait(time.Second); c.Len() < before+entries {
		tb.Fatalf("%d %s made %d routes", entries, p.name, c.Len()-before)
	}
	return c
}

// An upheaval is one call that concerns every entry of a crowd.
type upheaval struct {
	name   string
	happen func(testing.TB, *crowd)
}

var (
	linkLoss = upheaval{"a link goes down", func(_ testing.TB, c *crowd) { c.SetLink(c.now, 1, pim.Link{}) }}
	reload   = upheaval{"a reload", func(tb testing.TB, c *crowd) { c.configure(tb) }}
	shutdown = upheaval{"shutdown", func(_ testing.TB, c *crowd) { c.Shutdown(c.now) }}
)

func typeOf(p pim.Packet) wire.Type { return wire.Type(p.Payload[0] & 0x0f) }

// slowly has an event happen on a machine that takes some time for each write to
// the table. It returns how long that was, and the longest time without a Hello on up.
func (c *crowd) slowly(tb testing.TB, u upheaval, write time.Duration) (took, silence time.Duration) {
	first, last := c.writes, c.now
	c.wall = func() time.Time { return c.now.Add(time.Duration(c.writes-first) * write) }
	heard := func() { silence, last = max(silence, c.wall().Sub(last)), c.wall() }
	c.onSend = func(p pim.Packet) {
		if p.Iface == 0 && p.Protocol == pim.PIM && typeOf(p) == wire.TypeHello {
			heard()
		}
	}
	u.happen(tb, c)
	heard()
	return c.wall().Sub(c.now), silence
}

func TestHellosLeaveDuringALongEvent(t *testing.T) {
	for _, p := range []population{joined(pim.Bidir), joined(pim.Sparse), joined(pim.SSM), flowing(pim.Sparse), flowing(pim.Dense)} {
		for _, u := range []upheaval{linkLoss, reload, shutdown} {
			t.Run(p.name+"/"+u.name, func(t *testing.T) {
				if took, silence := p.crowd(t, 4000).slowly(t, u, time.Millisecond); took < 2*briskHoldtime || silence >= briskHoldtime {
					t.Errorf("it took %v, of which %v passed without a Hello", took, silence)
				}
			})
		}
	}
}

func TestHellosEndIfAnEventDoesNot(t *testing.T) {
	if took, silence := joined(pim.SSM).crowd(t, 20_000).slowly(t, reload, 3*time.Millisecond); silence < took-30*time.Second || silence == took {
		t.Errorf("it took %v, of which %v passed without a Hello", took, silence)
	}
}

func TestANeighborOutlastsItsHoldtimeWhileItsHelloIsUnread(t *testing.T) {
	c := mixedCrowd(t, pim.Limits{Routes: 100})
	for _, from := range []netip.Addr{crowdUp, crowdDown} {
		c.hear(from, &wire.Hello{Holdtime: new(wire.Holdtime(2))})
	}
	c.unread = crowdDown
	if c.wait(time.Minute); len(c.Neighbors()) != 1 || c.Neighbors()[0].Address != crowdDown {
		t.Errorf("the neighbors are %+v", c.Neighbors())
	}
	c.unread = netip.Addr{} // it was read, and refused
	if c.wait(time.Second); len(c.Neighbors()) != 0 {
		t.Errorf("the neighbors are %+v", c.Neighbors())
	}
}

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

// BenchmarkUpheavals times the events that concern every one of 500,000 entries.
// Of each kind of entry it reports the longest event, and the longest time in any
// for which the router did not look whether a Hello was due.
func BenchmarkUpheavals(b *testing.B) {
	upheavals := []upheaval{
		reload,
		{"a metric changes", func(_ testing.TB, c *crowd) {
			c.cost++
			c.RoutesChanged(c.now, netip.MustParsePrefix("0.0.0.0/0"))
		}},
		{"a neighbor restarts", func(_ testing.TB, c *crowd) { c.hear(crowdUp, helloWith(2)) }},
		{"a neighbor leaves", func(_ testing.TB, c *crowd) { c.hear(crowdUp, &wire.Hello{Holdtime: new(wire.Holdtime(0))}) }},
		{"it returns", func(_ testing.TB, c *crowd) {
			c.hear(crowdUp, helloWith(3))
			c.hear(crowdUp, &wire.Election{Subtype: wire.Winner, RPA: crowdRP})
		}},
		{"a minute's timers", func(_ testing.TB, c *crowd) { c.wait(time.Minute) }},
		{"a lease lapses", func(_ testing.TB, c *crowd) { c.Restart(c.now, 0) }},
		linkLoss,
	}
	for _, p := range []population{
		joined(pim.Bidir), joined(pim.SSBidir), joined(pim.BidirUMP), joined(pim.Sparse), joined(pim.SSM), flowing(pim.Sparse), flowing(pim.Dense),
	} {
		b.Run(p.name, func(b *testing.B) {
			var took, blind []time.Duration
			for b.Loop() {
				c, looked := p.crowd(b, 500_000), time.Time{}
				c.wall = func() time.Time {
					blind, looked = append(blind, time.Since(looked)), time.Now()
					return c.now
				}
				for _, u := range upheavals {
					looked = time.Now()
					start := looked
					u.happen(b, c)
					took = append(took, time.Since(start))
					c.wall()
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(slices.Max(took).Seconds(), "s/event")
			b.ReportMetric(slices.Max(blind).Seconds(), "s/blind")
		})
	}
}
