package pim_test

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/internal/test/sim"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// FuzzEngine plays a script of messages, signals, changes and waits to a router
// that runs every mode. All that the router sends must be valid, its table must
// match its state and stay within its limits, and silence must end that state.
func FuzzEngine(f *testing.F) {
	for seed := range byte(100) {
		choices := make([]byte, 20*int(seed))
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(choices) // it cannot fail
		f.Add(choices)
	}
	f.Fuzz(func(t *testing.T, choices []byte) {
		e := startEngine(t, choices[:min(len(choices), 4096)])
		for len(e.choices) > 0 {
			e.step()
			e.checkState()
		}
		if !e.garbled {
			e.wait(20 * time.Minute)
			e.checkState()
			e.checkForgotten()
		}
		if e.Shutdown(e.now); len(e.table) > 0 {
			t.Fatalf("after Shutdown the table has %v", e.table)
		}
	})
}

// A fuzzedEngine is a Router with the world that a script makes for it.
type fuzzedEngine struct {
	*pim.Router
	script
	t       *testing.T
	now     time.Time
	limits  pim.Limits
	links   [scriptLinks]pim.Link
	routes  map[netip.Addr]pim.Route
	table   mapTable
	sent    int  // packets since the last input or timer
	slow    bool // it has a budget of an entry or two
	garbled bool // a message may have named any holdtime, even for ever
}

// A mapTable has the traffic of each route that is set.
type mapTable map[mfib.Key]mfib.Usage

func (m mapTable) Set(k mfib.Key, _ mfib.Route) error {
	m[k] = m.Usage(k)
	return nil
}
func (m mapTable) Delete(k mfib.Key)            { delete(m, k) }
func (m mapTable) Usage(k mfib.Key) mfib.Usage  { return m[k] }
func (mapTable) SetTree(mfib.TreeID, mfib.Tree) {}

func startEngine(t *testing.T, choices []byte) *fuzzedEngine {
	e := &fuzzedEngine{t: t, script: script{choices: choices}, now: time.Unix(0, 0), table: mapTable{}, slow: len(choices)%3 > 0}
	e.Network = sim.New(inet.Family(e.below(inet.Families)), 0)
	e.limits = pim.Limits{Routes: oneOf(&e.script, 100, 100, 4), Neighbors: 2, Groups: 6, Sources: 3}
	above := pim.Route{Interface: "up", Gateway: e.primary(0, 1), Preference: 110, Metric: 20}
	e.routes = map[netip.Addr]pim.Route{e.rps()[0]: above, e.rps()[1]: {Interface: "lo", Local: true}, e.sources()[0]: above, e.sources()[2]: e.route()}
	e.Router = pim.New(e.now, pim.Env{Send: e.checkSent, Forward: e.checkForwarded, Route: e.lookUp, Table: e.table, Budget: len(choices) % 3})
	e.configure()
	for link := range scriptLinks {
		e.setLink(link, true, thisRouter)
		if !e.rarely() {
			peer := e.primary(link, 1)
			e.receive(link, pim.Packet{Source: peer, Destination: wire.AllRouters(peer), Protocol: pim.PIM, Payload: wire.Marshal(e.hello(), peer, wire.AllRouters(peer))})
		}
	}
	return e
}

func (e *fuzzedEngine) lookUp(a netip.Addr) pim.Route {
	for link, l := range e.links {
		if l.Up && l.Addresses[0].Contains(a) {
			return pim.Route{Interface: scriptNames[link], Local: a == l.Addresses[0].Addr()}
		}
	}
	return e.routes[a]
}

func (e *fuzzedEngine) configure() {
	c := e.config()
	c.Limits = e.limits
	if err := e.Configure(e.now, c); err != nil {
		e.t.Fatal(err)
	}
}

func (e *fuzzedEngine) setLink(link int, up bool, station int) {
	l := pim.Link{Up: up, MTU: 1280, Addresses: []netip.Prefix{netip.PrefixFrom(e.Addr(link, station), [inet.Families]int{24, 64}[e.Family])}}
	if e.Family == inet.IPv6 {
		l.Addresses = append(l.Addresses, netip.PrefixFrom(e.primary(link, station), 64))
	}
	e.links[link] = l
	e.SetLink(e.now, mfib.Iface(link), l)
	e.RoutesChanged(e.now, e.Family.Everywhere())
}

func (e *fuzzedEngine) receive(link int, p pim.Packet) {
	if p.Iface, p.TTL, p.RouterAlert = mfib.Iface(link), max(p.TTL, 1), true; p.Destination.IsMulticast() {
		p.MAC = inet.GroupMAC(p.Destination)
	}
	p.SourceMAC = inet.MAC{2, 5: p.Source.As16()[15]}
	e.Receive(e.now, p)
}

func (e *fuzzedEngine) step() {
	s, link := &e.script, e.below(scriptLinks)
	from := s.primary(link, oneOf(s, 1, 1, 1, 9, 2))
	e.sent = 0
	switch kind := s.below(32); {
	case kind < 14:
		m, to := s.pim(link)
		if to == s.rps()[1] || m.Type() == wire.TypeRegisterStop {
			from = s.rp()
		}
		payload := wire.Marshal(m, from, to)
		if s.below(64) == 63 {
			e.garble(payload, from, to)
		}
		e.receive(link, pim.Packet{Source: from, Destination: to, Protocol: pim.PIM, TTL: 1 + uint8(s.below(2)), Payload: payload})
	case kind < 18:
		m := s.membership()
		to := gmp.Destination(m, s.Family)
		e.receive(link, pim.Packet{Source: from, Destination: to, Protocol: [inet.Families]pim.Protocol{pim.IGMP, pim.MLD}[s.Family], Payload: gmp.Marshal(m, from, to)})
	case kind < 23:
		d := oneOf(s, pim.Data{Signal: mfib.Hold}, pim.Data{Signal: mfib.Notice}, pim.Data{Signal: mfib.Notice, Accepted: true}, pim.Data{Signal: mfib.Punt, Accepted: true})
		d.Iface, d.Packet = mfib.Iface(link), s.datagram()
		key := mfib.GroupKey(inet.Addresses(d.Packet, s.Family))
		if u, ok := e.table[key]; ok && d.Accepted {
			e.table[key] = mfib.Usage{Packets: u.Packets + 1, Bytes: u.Bytes + 1000}
		}
		e.Data(e.now, d)
	case kind < 28:
		e.wait(oneOf(s, 100*time.Millisecond, time.Second, 4*time.Second, time.Minute))
	case kind == 28:
		to := oneOf(s, s.rps()[0], s.sources()[0], s.sources()[2])
		e.routes[to] = s.route()
		e.RoutesChanged(e.now, single(to).Prefix)
	case kind == 29:
		e.setLink(link, s.below(3) > 0, oneOf(s, thisRouter, thisRouter, thisRouter, 6))
	case kind == 30:
		e.configure()
	case s.Family == inet.IPv4:
		e.receive(link, s.autoRP())
		fallthrough
	default:
		e.clear()
	}
}

// clear forgets some of the routes and memberships. It draws no choice.
func (e *fuzzedEngine) clear() {
	for i, k := range slices.SortedFunc(slices.Values(e.Keys()), mfib.Key.Compare) {
		if (i+len(e.choices))%3 > 0 {
			e.ClearRoute(e.now, k)
		}
	}
	if all := e.Memberships(); len(all) > 0 {
		e.ClearMembership(e.now, all[len(e.choices)%len(all)])
	}
}

// garble changes a byte of a message's body, and makes its checksum right again.
func (e *fuzzedEngine) garble(b []byte, from, to netip.Addr) {
	e.garbled = true
	b[4+e.below(len(b)-4)], b[2], b[3] = byte(e.below(256)), 0, 0
	var sum inet.Sum
	if to.Is6() {
		sum = inet.PseudoHeader(from, to, inet.PIM, len(b))
	}
	binary.BigEndian.PutUint16(b[2:], sum.Add(b).Checksum())
}

func (e *fuzzedEngine) wait(d time.Duration) {
	end := e.now.Add(d)
	for next, ok := e.Deadline(); ok && !next.After(end); next, ok = e.Deadline() {
		e.now, e.sent = next, 0
		e.Advance(next)
	}
	e.now = end
}

func (e *fuzzedEngine) checkSent(p pim.Packet) {
	const storm = 1000
	var err error
	switch p.Protocol {
	case pim.PIM:
		_, err = wire.Parse(p.Payload, p.Source, p.Destination)
	case pim.IGMP, pim.MLD:
		_, err = gmp.Parse(p.Payload, p.Source, p.Destination)
	case pim.AutoRP:
	}
	addressed := p.Source.IsValid() && !p.Source.IsMulticast() && p.Destination.BitLen() == p.Source.BitLen() && p.TTL > 0
	if e.sent++; err != nil || !addressed || p.Iface >= scriptLinks && (p.Iface != pim.Routed || p.Destination.IsMulticast()) || e.sent > storm {
		e.t.Fatalf("packet %d of one moment is %+v: %v", e.sent, p, err)
	}
}

func (e *fuzzedEngine) checkForwarded(out mfib.Set, packet []byte) {
	d, ok := inet.Parse(packet)
	if !ok || d.Missing > 0 || d.TTL == 0 || !inet.Routable(d.Destination) || !out.Minus(mfib.SetOf(0, 1, 2)).Empty() {
		e.t.Fatalf("forwarded %x to %v", packet, out)
	}
}

func (e *fuzzedEngine) checkState() {
	if e.slow && e.below(2) == 0 {
		return // so the next input may meet dirty entries
	} else if e.slow {
		e.wait(0)
	}
	keys, entries := e.Keys(), 0
	for _, k := range keys {
		_, described := e.Route(k)
		if _, set := e.table[k]; !set || !described {
			e.t.Fatalf("%v is in the table: %t, and is described: %t", k, set, described)
		}
		if k.Groups.IsSingleIP() {
			entries++
		}
	}
	if len(keys) != len(e.table) || entries > e.limits.Routes && !e.garbled {
		e.t.Fatalf("the router has %v, its table %v, and the limit is %d", keys, e.table, e.limits.Routes)
	}
	var groups [scriptLinks]int
	for _, m := range e.Memberships() {
		g, ok := e.Group(m)
		if groups[m.Iface]++; !ok || groups[m.Iface] > e.limits.Groups || len(g.Sources) > e.limits.Sources {
			e.t.Fatalf("membership %d of its link is %+v", groups[m.Iface], g)
		}
	}
	for link := range mfib.Iface(scriptLinks) {
		for _, l := range e.Links(link) {
			if l.Neighbors > e.limits.Neighbors {
				e.t.Fatalf("link %d has %d neighbours", link, l.Neighbors)
			}
		}
	}
	if next, ok := e.Deadline(); ok && !next.After(e.now) {
		e.t.Fatalf("a timer is %v overdue", e.now.Sub(next))
	}
}

// checkForgotten allows only the state that the configuration gives.
func (e *fuzzedEngine) checkForgotten() {
	if len(e.Neighbors())+len(e.Memberships()) > 0 {
		e.t.Fatalf("still there: %+v, %+v", e.Neighbors(), e.Memberships())
	}
	for _, k := range e.Keys() {
		if route, _ := e.Route(k); k.Groups.IsSingleIP() {
			e.t.Fatalf("still there: %+v", route)
		}
	}
	for _, election := range e.Elections() {
		if !slices.Contains([]string{"win", "lose", "rpl"}, election.State) || election.DF.IsValid() != (election.State == "win") {
			e.t.Fatalf("alone on its link: %+v", election)
		}
	}
}
