package targets

import (
	"net/netip"
	"runtime"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

const manyGroups = 100_000

// The engine's interfaces. The RPA lies beyond up, and the Joins come from down.
const (
	up mfib.Iface = iota
	down
	side
)

var rpa = netip.MustParseAddr("192.0.2.1")

func neighbor(on mfib.Iface) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(on), 1}) }
func self(on mfib.Iface) netip.Addr     { return neighbor(on).Next() }

// An engine is a BIDIR router with a real table. Its timers run in virtual
// time, and its work is timed on the real clock.
type engine struct {
	*mfib.Table
	tb     testing.TB
	router *pim.Router
	now    time.Time
	joined int // groups, upstream

	entered  time.Time     // when the router was last called
	busy     time.Duration // in all its calls
	tree     mfib.Tree
	treeTook time.Duration // from the call to its write of the tree
}

func newEngine(tb testing.TB) *engine {
	e := &engine{tb: tb, now: time.Unix(0, 0)}
	var err error
	e.Table, err = mfib.New(pim.DefaultLimits().Routes)
	check(tb, err)
	e.router = pim.New(e.now, pim.Env{Table: e, Send: e.send, Route: func(netip.Addr) pim.Route {
		return pim.Route{Interface: "up", Gateway: neighbor(up), Preference: 110, Metric: 20}
	}})
	check(tb, e.router.Configure(e.now, pim.Config{
		Interfaces: []pim.Interface{{Name: "up"}, {Name: "down"}, {Name: "side"}},
		Ranges:     []pim.Range{{Groups: netip.MustParsePrefix("239.0.0.0/8"), Mode: pim.Bidir, RP: rpa}},
	}))
	for iface := range side + 1 {
		e.router.SetLink(e.now, iface, pim.Link{Up: true, MTU: 1500, Addresses: []netip.Prefix{netip.PrefixFrom(self(iface), 24)}})
		e.hear(iface, hello(wire.HoldForever))
	}
	e.hear(up, winner)
	e.hear(side, winner)
	e.wait(time.Second)
	return e
}

func (e *engine) close() { check(e.tb, e.Close()) }

// SetTree implements pim.Table.
func (e *engine) SetTree(id mfib.TreeID, tree mfib.Tree) {
	e.Table.SetTree(id, tree)
	e.tree, e.treeTook = tree, time.Since(e.entered)
}

func (e *engine) send(p pim.Packet) {
	const typeAt, groupsAt = 0, 11 // in a Join/Prune of IPv4
	if p.Protocol == pim.PIM && p.Iface == up && wire.Type(p.Payload[typeAt]&0xf) == wire.TypeJoinPrune {
		e.joined += int(p.Payload[groupsAt])
	}
}

func (e *engine) timed(call func()) {
	e.entered = time.Now()
	call()
	e.busy += time.Since(e.entered)
}

func (e *engine) hear(on mfib.Iface, m wire.Message) {
	to := wire.AllRouters(rpa)
	p := pim.Packet{
		Iface: on, Source: neighbor(on), Destination: to, Protocol: pim.PIM, TTL: 1, MAC: inet.GroupMAC(to),
		Payload: wire.Marshal(m, neighbor(on), to),
	}
	e.timed(func() { e.router.Receive(e.now, p) })
}

func (e *engine) wait(d time.Duration) {
	end := e.now.Add(d)
	for next, ok := e.router.Deadline(); ok && !next.After(end); next, ok = e.router.Deadline() {
		e.timed(func() { e.router.Advance(next) })
	}
	e.now = end
}

func hello(hold wire.Holdtime) wire.Message { return &wire.Hello{Holdtime: &hold, Bidir: true} }

// winner claims a link with a metric that beats the engine's.
var winner = &wire.Election{Subtype: wire.Winner, RPA: rpa, Metric: wire.Metric{Preference: 1}}

// joins returns the messages that join some groups, each as full as Ethernet allows.
func joins(upstream, rp netip.Addr, groups int) (messages []wire.Message) {
	const perMessage = 73
	for first := 0; first < groups; first += perMessage {
		m := &wire.JoinPrune{Upstream: upstream, Holdtime: 210}
		for group := first; group < min(first+perMessage, groups); group++ {
			m.Groups = append(m.Groups, wire.GroupSet{
				Group: wire.Group{Prefix: netip.PrefixFrom(labtest.Group(inet.IPv4, group), 32), Bidir: true},
				Joins: []wire.Source{{Addr: rp, Sparse: true, Wildcard: true, RPT: true}},
			})
		}
		messages = append(messages, m)
	}
	return messages
}

// join returns when the groups are installed and joined upstream.
func (e *engine) join(groups int) {
	e.busy, e.joined = 0, 0
	for _, m := range joins(self(down), rpa, groups) {
		e.hear(down, m)
	}
	if e.wait(time.Second); e.Len() != 1+groups || e.joined != groups {
		e.tb.Errorf("of %d groups, %d are installed and %d joined", groups, e.Len()-1, e.joined)
	}
}

// change has a neighbour say something that makes the router DF on a link, or
// ends that. It returns the time to the table's write, and that of all the work.
func (e *engine) change(on mfib.Iface, m wire.Message) (write, busy time.Duration) {
	was := e.tree.DF.Has(on)
	e.busy = 0
	e.hear(on, m)
	if e.wait(time.Second); e.tree.DF.Has(on) == was {
		e.tb.Errorf("the DF of interface %d did not change", on)
	}
	return e.treeTook, e.busy
}

func liveHeapMB() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1e6
}

func BenchmarkJoinsInTheEngine(b *testing.B) {
	var f figures
	for b.Loop() {
		before, e := liveHeapMB(), newEngine(b)
		e.join(manyGroups)
		f.add("install-ms", e.busy.Seconds()*1e3)
		f.add("heap-MB", liveHeapMB()-before)
		e.busy = 0
		e.wait(time.Minute)
		f.add("refresh-upstream-ms", e.busy.Seconds()*1e3)
		e.close()
	}
	f.report(b)
}

// BenchmarkDFChange has the router gain a link, and then lose the one on which
// all its groups are joined.
func BenchmarkDFChange(b *testing.B) {
	for _, size := range []struct {
		name   string
		groups int
	}{{"10-groups", 10}, {"100000-groups", manyGroups}} {
		b.Run(size.name, func(b *testing.B) {
			var f figures
			for b.Loop() {
				e := newEngine(b)
				e.join(size.groups)
				write, busy := e.change(side, hello(0))
				f.add("gain-write-us", write.Seconds()*1e6)
				f.add("gain-busy-us", busy.Seconds()*1e6)
				write, busy = e.change(down, winner)
				f.add("loss-write-us", write.Seconds()*1e6)
				f.add("loss-busy-us", busy.Seconds()*1e6)
				e.close()
			}
			f.report(b)
		})
	}
}

func TestTheEngineJoinsAndChangesDF(t *testing.T) {
	e := newEngine(t)
	defer e.close()
	e.join(100)
	e.change(side, hello(0))
	if e.change(down, winner); e.Len() != 1 {
		t.Errorf("%d groups outlast the DF", e.Len()-1)
	}
}
