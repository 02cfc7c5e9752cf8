package pim_test

import (
	"fmt"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// A crowd is an IPv4 router with many (S,G) Joins from down, for sources beyond
// up. It counts the work that the engine does.
type crowd struct {
	*pim.Router
	*mfib.Table
	now             time.Time
	cost            uint32 // of every route
	lookups, writes int
	config          pim.Config

	// These stand behind the Env's Now and Send.
	wall   func() time.Time
	onSend func(pim.Packet)
}

var (
	crowdUp, crowdDown = netip.MustParseAddr("10.0.1.9"), netip.MustParseAddr("10.0.2.1")
	crowdSelf          = [...]netip.Prefix{netip.MustParsePrefix("10.0.1.5/24"), netip.MustParsePrefix("10.0.2.5/24")}
)

func nth(first byte, n int) netip.Addr {
	return netip.AddrFrom4([4]byte{first, byte(n >> 16), byte(n >> 8), byte(n)})
}

func (c *crowd) Set(k mfib.Key, r mfib.Route) error {
	c.writes++
	return c.Table.Set(k, r)
}

func (c *crowd) Delete(k mfib.Key) {
	c.writes++
	c.Table.Delete(k)
}

func (c *crowd) route(to netip.Addr) pim.Route {
	if c.lookups++; to == ownRP {
		return pim.Route{Interface: "lo", Local: true}
	}
	if crowdSelf[1].Contains(to) {
		return pim.Route{Interface: "down"}
	}
	return pim.Route{Interface: "up", Gateway: crowdUp, Metric: c.cost}
}

func (c *crowd) configure(tb testing.TB) {
	if err := c.Configure(c.now, c.config); err != nil {
		tb.Fatal(err)
	}
}

var crowdRP = netip.MustParseAddr("192.0.2.1")

// emptyCrowd has a neighbour on each link, and no Joins yet.
func emptyCrowd(tb testing.TB, routes int, config pim.Config) *crowd {
	table, err := mfib.New(routes)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = table.Close() })
	c := &crowd{Table: table, now: time.Unix(0, 0), config: config, onSend: func(pim.Packet) {}}
	c.wall = func() time.Time { return c.now }
	c.Router = pim.New(c.now, pim.Env{
		Table: c, Route: c.route, Send: func(p pim.Packet) { c.onSend(p) }, Forward: func(mfib.Set, []byte) {},
		Now: func() time.Time { return c.wall() },
	})
	c.config.Interfaces = []pim.Interface{{Name: "up"}, {Name: "down"}}
	c.configure(tb)
	for i, neighbor := range []netip.Addr{crowdUp, crowdDown} {
		c.SetLink(c.now, mfib.Iface(i), pim.Link{Up: true, MTU: 1500, Addresses: crowdSelf[i : i+1]})
		c.hear(neighbor, helloWith(1))
	}
	return c
}

func newCrowd(tb testing.TB, sources, groups int) *crowd {
	c := emptyCrowd(tb, sources*groups+10, pim.Config{Ranges: []pim.Range{{Groups: netip.MustParsePrefix("239.0.0.0/8"), Mode: pim.Sparse, RP: crowdRP}}})
	for g := range groups {
		for s := range sources {
			c.join(nth(239, g), wire.Source{Addr: nth(172, s)})
		}
	}
	c.wait(time.Second)
	return c
}

// crowdPacket comes in on down, unless it is from the router upstream.
func crowdPacket(from, to netip.Addr, m wire.Message) pim.Packet {
	p := pim.Packet{Source: from, Destination: to, MAC: inet.GroupMAC(to), Protocol: pim.PIM, TTL: 1, Payload: wire.Marshal(m, from, to)}
	if from != crowdUp {
		p.Iface = 1
	}
	return p
}

func (c *crowd) hear(from netip.Addr, m wire.Message) {
	c.Receive(c.now, crowdPacket(from, wire.AllRouters(from), m))
}

func (c *crowd) join(group netip.Addr, s wire.Source) {
	set := wire.GroupSet{Group: wire.Group{Prefix: netip.PrefixFrom(group, 32)}, Joins: []wire.Source{s}}
	c.hear(crowdDown, &wire.JoinPrune{Upstream: crowdSelf[1].Addr(), Holdtime: wire.HoldForever, Groups: []wire.GroupSet{set}})
}

func (c *crowd) wait(d time.Duration) {
	c.now = c.now.Add(d)
	for next, ok := c.Deadline(); ok && !next.After(c.now); next, ok = c.Deadline() {
		c.Advance(next)
	}
}

func TestAnEventTouchesOnlyItsOwnEntries(t *testing.T) {
	const sources, groups = 2000, 5
	c := newCrowd(t, sources, groups)
	if c.Len() != 1+sources*groups || c.lookups > sources+groups {
		t.Errorf("%d routes took %d lookups", c.Len(), c.lookups)
	}
	shared := wire.Source{Addr: netip.MustParseAddr("192.0.2.1"), Wildcard: true, RPT: true}
	c.join(nth(239, 0), shared)
	c.wait(time.Second)
	reroute := func(within string) func() {
		return func() {
			c.cost++
			c.RoutesChanged(c.now, netip.MustParsePrefix(within))
		}
	}
	for _, step := range []struct {
		name            string
		event           func()
		lookups, writes int
	}{
		{"a Hello", func() { c.hear(crowdUp, helloWith(1)) }, 0, 0},
		{"a Join(S,G) again", func() { c.join(nth(239, 1), wire.Source{Addr: nth(172, 7)}) }, 0, 1},
		{"a Join(*,G) again", func() { c.join(nth(239, 0), shared) }, 0, 1},
		{"a route to 16 sources", reroute("172.0.1.16/28"), 16, 16 * groups},
		{"a route to none", reroute("173.0.0.0/8"), 0, 0},
		{"a route to all", reroute("172.0.0.0/8"), sources, sources * groups},
		{"another link's address", func() {
			c.SetLink(c.now, 1, pim.Link{Up: true, MTU: 1500, Addresses: []netip.Prefix{crowdSelf[1], netip.MustParsePrefix("10.0.3.5/24")}})
		}, 0, 0},
	} {
		c.lookups, c.writes = 0, 0
		step.event()
		if c.wait(0); c.lookups != step.lookups || c.writes != step.writes {
			t.Errorf("%s: %d lookups and %d writes, want %d and %d", step.name, c.lookups, c.writes, step.lookups, step.writes)
		}
	}
}

// BenchmarkSparseState makes (S,G) state by Joins and refreshes it upstream once.
func BenchmarkSparseState(b *testing.B) {
	for _, size := range [][2]int{{1, 10_000}, {1, 100_000}, {10_000, 1}, {100_000, 1}} {
		b.Run(fmt.Sprintf("%d sources in %d groups", size[0], size[1]), func(b *testing.B) {
			var c *crowd
			before, entries := heap(), float64(size[0]*size[1])
			for b.Loop() {
				c = newCrowd(b, size[0], size[1])
				c.wait(time.Minute)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/entries, "ns/entry")
			b.ReportMetric((heap()-before)/entries, "B/entry")
			runtime.KeepAlive(c)
		})
	}
}
