package targets

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/pim/status"
	"ramify/pim/wire"
)

const (
	crowdRoutes = 500_000
	crowdLinks  = 250
	probePeriod = 20 * time.Millisecond
	fastBFD     = `bfd = "20ms"`
)

var (
	// beyond has the crowd's RP and sources, and aside the source of the probes.
	beyond, aside = netip.MustParsePrefix("100.0.0.0/8"), netip.MustParsePrefix("101.0.0.0/8")
	crowdRP       = netip.MustParseAddr("100.255.0.1")
)

func nth(block byte, n int) netip.Addr {
	return netip.AddrFrom4([4]byte{block, 1 + byte(n>>16), byte(n >> 8), byte(n)})
}

// A crowded is `ramify run` on many links. Its routes lead from up, or spare, to
// down. The probes, from asker to asked, have nothing to do with them.
type crowded struct {
	*daemon
	b                             *testing.B
	mode                          string
	up, spare, down, asker, asked *lab.Port
	answers, passedOn             *lab.Capture
	watcher                       *lab.Router // has BFD sessions with it
	probes                        int
	generation                    uint32
}

func newCrowded(b *testing.B, mode string) *crowded {
	b.Helper()
	var plans []lab.Plan
	for _, name := range []string{"up", "spare", "down", "asker", "asked"} {
		plans = append(plans, lab.Wire(name, "router", name))
	}
	plans = append(plans, lab.Wire("watched", "router", "watcher"))
	for len(plans) < crowdLinks {
		plans = append(plans, lab.Wire(fmt.Sprint("e", len(plans)), "router", "others"))
	}
	l := labtest.Build(b, plans...)
	n, peer := l.Node("router"), func(name string) *lab.Port { return l.Node(name).Ports[0] }
	c := &crowded{b: b, mode: mode, up: peer("up"), spare: peer("spare"), down: peer("down"), asker: peer("asker"), asked: peer("asked")}
	check(b, n.AddLoopback(n.Loopback(inet.IPv4)))
	check(b, n.AddRoute(beyond, c.up, 20))
	check(b, n.AddRoute(beyond, c.spare, 30))
	check(b, n.AddRoute(aside, c.asked, 20))
	c.watcher = labtest.Start(b, l.Node("watcher"), l.Node("watcher").Interfaces(fastBFD))
	c.daemon = &daemon{Router: labtest.Start(b, n, c.config(n, mode)), tb: b}
	for _, p := range []*lab.Port{c.up, c.spare, c.down, c.asker, c.asked} {
		c.greet(p, 0)
	}
	labtest.AwaitRow(b, c.Router, api.Elections, "the DF", func(e status.Election) bool { return e.Interface == "down" && e.State == "win" })
	c.awaitRest()
	c.answers, c.passedOn = c.capture(c.asker), c.capture(c.asked)
	return c
}

func (c *crowded) capture(p *lab.Port) *lab.Capture {
	capture, err := p.Capture()
	check(c.b, err)
	return capture
}

func (c *crowded) config(n *lab.Node, mode string) string {
	rp := crowdRP
	if mode == "ssm" || mode == "dense" {
		rp = netip.Addr{}
	}
	const watched = `name = "watched"` + "\n"
	return strings.Replace(n.Interfaces(), watched, watched+fastBFD+"\n", 1) + labtest.Range(inet.IPv4, mode, rp) +
		fmt.Sprintf("[[range]]\ngroups = '238.0.0.0/8'\nmode = 'bidir'\nrp = '%v'\n", n.Loopback(inet.IPv4)) +
		"[limits]\nroutes = 2000000\n[sparse]\nkeepalive = '1h'\n[dense]\nsource_lifetime = '1h'\nstate_refresh = false\n"
}

func (c *crowded) say(from *lab.Port, m wire.Message) { check(c.b, from.Inject(frameFrom(from, m))) }

// greet is the Hello of a router that has just started, and is the DF if it is above.
func (c *crowded) greet(from *lab.Port, priority uint32) {
	c.generation++
	options := &wire.Hello{Holdtime: new(wire.HoldForever), GenerationID: new(c.generation), DRPriority: &priority, Bidir: true}
	if c.say(from, options); from == c.up || from == c.spare {
		c.say(from, &wire.Election{Subtype: wire.Winner, RPA: crowdRP})
	}
}

func (c *crowded) joinFrom(p *lab.Port, sets ...wire.GroupSet) {
	c.say(p, &wire.JoinPrune{Upstream: c.Node.Port(p.Link.Name).Addr(inet.IPv4), Holdtime: wire.HoldForever, Groups: sets})
}

// fill makes the routes by Joins, or else by data. It repeats what the router has shed.
func (c *crowded) fill(flows bool) {
	for range 3 {
		c.offer(flows)
		activity, err := api.Top.Get(c.b.Context(), c.Client)
		if check(c.b, err); activity[0].Routes >= crowdRoutes {
			return
		}
	}
	c.b.Fatalf("it lacks routes, and counted %+v", labtest.Counters(c.b, c.Router, "down"))
}

func (c *crowded) offer(flows bool) {
	const perMessage, perStep = 50, 50_000
	for first := 0; first < crowdRoutes; first += perMessage {
		var sets []wire.GroupSet
		for n := first; n < first+perMessage; n++ {
			source := wire.Source{Addr: crowdRP, Sparse: true, Wildcard: true, RPT: true}
			if c.mode == "ssm" || c.mode == "ssbidir" {
				source = wire.Source{Addr: nth(100, n), Sparse: true}
			}
			group := wire.Group{Prefix: netip.PrefixFrom(nth(239, n), 32), Bidir: c.mode == "bidir" || c.mode == "ssbidir"}
			sets = append(sets, wire.GroupSet{Group: group, Joins: []wire.Source{source}})
		}
		if flows {
			c.sendData(sets)
			continue
		}
		c.joinFrom(c.down, sets...)
		if time.Sleep(200 * time.Microsecond); first%perStep == 0 {
			c.awaitRest()
		}
	}
	c.awaitRest()
}

func (c *crowded) sendData(sets []wire.GroupSet) {
	for _, set := range sets {
		p := xdptest.To(set.Group.Prefix.Addr().String())
		p.Source = c.down.Link.Phantom(inet.IPv4)
		check(c.b, c.down.Inject(p.Frame()))
	}
	time.Sleep(time.Duration(len(sets)) * 80 * time.Microsecond)
}

// awaitRest returns once the router has for a moment done little but answer the probes.
func (c *crowded) awaitRest() {
	const moment = 400 * time.Millisecond
	check(c.b, lab.AwaitFor(3*time.Minute, "the router to rest", func() bool {
		before := c.cpuTime()
		time.Sleep(moment)
		return c.cpuTime()-before < moment/3
	}))
}

// during sends Offers and Joins until the router has worked an event off. It returns
// the longest waits for the Winner, and for the Join to be passed on.
func (c *crowded) during(event func()) (election, join time.Duration) {
	var asked []time.Time
	first, answers, passedOn := c.probes, len(c.answers.Frames()), len(c.passedOn.Frames())
	rpa, stop, stopped := c.Node.Loopback(inet.IPv4), make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for tick := time.Tick(probePeriod); ; c.probes++ {
			select {
			case <-stop:
				return
			case <-tick:
			}
			asked = append(asked, time.Now())
			c.say(c.asker, &wire.Election{Subtype: wire.Offer, RPA: rpa, Metric: wire.Metric{Preference: 200}})
			c.joinFrom(c.asker, wire.GroupSet{
				Group: wire.Group{Prefix: netip.PrefixFrom(nth(232, c.probes), 32)}, Joins: []wire.Source{{Addr: nth(101, 0), Sparse: true}},
			})
		}
	}()
	event()
	c.awaitRest()
	close(stop)
	<-stopped
	time.Sleep(200 * time.Millisecond)

	var winners []time.Time
	for _, f := range c.answers.Frames()[answers:] {
		if e, ok := pimIn(f).(*wire.Election); ok && e.Subtype == wire.Winner && e.RPA == rpa {
			winners = append(winners, f.At)
		}
	}
	joined := map[netip.Addr]time.Time{}
	for _, f := range slices.Backward(c.passedOn.Frames()[passedOn:]) {
		if m, ok := pimIn(f).(*wire.JoinPrune); ok {
			for _, set := range m.Groups {
				joined[set.Group.Prefix.Addr()] = f.At
			}
		}
	}
	for i, at := range asked {
		next, _ := slices.BinarySearchFunc(winners, at, time.Time.Compare)
		left, ok := joined[nth(232, first+i)]
		if !ok || next == len(winners) {
			c.b.Fatalf("probe %d of %d was not answered", i, len(asked))
		}
		election, join = max(election, winners[next].Sub(at)), max(join, left.Sub(at))
	}
	return election, join
}

func (c *crowded) bfdFailures() (n uint64) {
	sessions := slices.Concat(lab.Show(c.Router, api.BFD), lab.Show(c.watcher, api.BFD))
	for _, s := range sessions {
		if n += s.Failures; s.State != "up" {
			c.b.Errorf("a session is not up: %+v", s)
		}
	}
	if len(sessions) != 2*inet.Families {
		c.b.Errorf("the sessions are %+v", sessions)
	}
	return n
}

func pimIn(f lab.Frame) wire.Message {
	if l, ok := f.Packet().Layer(wire.LayerType).(*wire.Layer); ok {
		return l.Message
	}
	return nil
}

var upheavals = []struct {
	name   string
	happen func(*crowded) error
}{
	{"nothing", func(*crowded) error { time.Sleep(2 * time.Second); return nil }},
	{"a link is created", func(c *crowded) error {
		return c.Node.Netlink.LinkAdd(&netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "new", Flags: net.FlagUp}})
	}},
	{"a reload", func(c *crowded) error { return c.Reload(c.config(c.Node, c.mode)) }},
	{"a metric changes", func(c *crowded) error { return c.Node.AddRoute(beyond, c.up, 10) }},
	{"a neighbor restarts", func(c *crowded) error { c.greet(c.up, 0); return nil }},
	{"a neighbor leaves", func(c *crowded) error { c.say(c.up, hello(0)); return nil }},
	{"it returns", func(c *crowded) error { c.greet(c.up, 0); return nil }},
	{"the uplink loses carrier", func(c *crowded) error { return c.up.SetUp(false) }},
	{"another router becomes DR", func(c *crowded) error { c.greet(c.down, 9); return nil }},
	{"the mode changes", func(c *crowded) error {
		if strings.HasSuffix(c.mode, "bidir") {
			return c.Reload(c.config(c.Node, "dense"))
		}
		return c.Reload(c.config(c.Node, "bidir"))
	}},
}

// BenchmarkUpheavalsInTheDaemon reports the longest that an election message and an
// unrelated Join wait, from wire to wire, while any event is worked off.
func BenchmarkUpheavalsInTheDaemon(b *testing.B) {
	for _, name := range []string{"bidir", "ssbidir", "bidir-ump", "sparse", "ssm", "sparse flows", "dense flows"} {
		b.Run(name, func(b *testing.B) {
			var f figures
			for b.Loop() {
				mode, flows := strings.CutSuffix(name, " flows")
				c := newCrowded(b, mode)
				c.fill(flows)
				var elections, joins []time.Duration
				for _, u := range upheavals {
					start := time.Now()
					election, join := c.during(func() { check(b, u.happen(c)) })
					b.Logf("%s: %.1f s; an Offer %v, a Join %v", u.name, time.Since(start).Seconds(), election, join)
					elections, joins = append(elections, election), append(joins, join)
				}
				f.add("election-ms", slices.Max(elections).Seconds()*1e3)
				f.add("join-ms", slices.Max(joins).Seconds()*1e3)
				f.add("bfd-failures", float64(c.bfdFailures()))
				check(b, errors.Join(c.Stop(), c.watcher.Stop()))
			}
			f.report(b)
		})
	}
}
