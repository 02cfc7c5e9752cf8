package pim_test

import (
	"bytes"
	"fmt"
	"net/netip"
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

// An smRig is a rig in which G1 to G999 are sparse and G1000 to G1999 are
// source-specific. The RP, whose name is RPA, lies beyond up.9 at 110/20, and the
// source S beyond side.9 at 110/30. Those two are DRs; the rig is DR of lan and
// stub, and lan.1 is a router below it.
type smRig struct {
	*rig
	toRP, toS, below peer
	s, g             netip.Addr // the flow that a test is about
	signals          int
	number           byte // in the payload of each datagram
}

func inSparseMode(t *testing.T, test func(*smRig)) {
	t.Helper()
	inBothFamilies(t, func(base *rig) {
		r := &smRig{rig: base, toRP: base.peer("up", 9), toS: base.peer("side", 9), below: base.peer("lan", 1), s: base.source(), g: base.group(1)}
		r.config.Interfaces = append(r.config.Interfaces, pim.Interface{Name: "side"})
		r.config.Ranges = []pim.Range{{Groups: r.plan.Groups(0), Mode: pim.Sparse, RP: r.rpa}, {Groups: r.plan.Groups(1), Mode: pim.SSM}}
		r.routes[r.rpa], r.routes[r.s] = r.toRP.gateway(20), r.toS.gateway(30)
		test(r)
	})
}

// begin starts the router among its neighbours, with an empty record.
func (r *smRig) begin() {
	r.start()
	r.toRP.hello()
	r.toS.hello()
	r.below.hello()
	r.wait(5 * time.Second)
	r.lines = nil
}

// beRP gives the router the RP's address.
func (r *smRig) beRP() { r.routes[r.rpa] = pim.Route{Interface: "lo", Local: true} }

// sourceOn makes S a host on one of the router's links.
func (r *smRig) sourceOn(link string) {
	r.s = r.named("S", r.peer(link, 99).global)
	r.routes[r.s] = pim.Route{Interface: link}
}

// onSourceTree gives stub a member, which gets S from side.
func (r *smRig) onSourceTree() {
	r.t.Helper()
	r.host("stub").listens(r.g)
	r.arrives("up")
	r.arrives("side")
	r.wait(smHandover)
	r.wantFlags("spt rpt-pruned")
	r.lines = nil
}

// smHandover is how long the shared tree stays open after a move to the source tree.
const smHandover = 500 * time.Millisecond

// Data.

// datagram returns a packet of 1000 bytes.
func (r *smRig) datagram(source, group netip.Addr, ttl uint8) []byte {
	size := 1000 - r.plan.Family.HeaderLen()
	d := inet.Datagram{Source: source, Destination: group, Protocol: inet.UDP, TTL: ttl}
	return append(d.Header(size), bytes.Repeat([]byte{r.number}, size)...)
}

// work does what a worker does with a datagram. It returns where the table has
// sent it, and the delivery of its signal, if it raised one.
func (r *smRig) work(in string, source, group netip.Addr) (out string, signal func()) {
	iif, packet := r.iface(in), r.datagram(source, group, 63)
	flow, match := [1]mfib.Flow{mfib.FlowOf(source, group)}, [1]mfib.Match{}
	r.reader.Enter()
	defer r.reader.Exit()
	signal = func() {}
	if r.reader.Lookup(flow[:], match[:]); !match[0].Found() {
		return noRoute, signal
	}
	set, accepted := r.reader.Forward(match[0], iif)
	if out = rejected; accepted {
		out = r.ifaceNames(set)
		r.reader.Count(match[0], len(packet))
	}
	if s := r.reader.Signal(match[0], iif, accepted); s != mfib.Quiet && r.reader.Due(s, match[0], flow[0], iif, r.now.Sub(time.Unix(0, 0))) {
		r.signals++
		signal = func() { r.Data(r.now, pim.Data{Iface: iif, Signal: s, Accepted: accepted, Packet: packet}) }
	}
	return out, signal
}

// arrives is a datagram of the flow, whose signal is delivered at once.
func (r *smRig) arrives(in string) string {
	out, signal := r.work(in, r.s, r.g)
	signal()
	return out
}

func (r *smRig) wantArrival(in, want string) {
	r.t.Helper()
	if got := r.arrives(in); got != want {
		r.t.Errorf("from %s: got %q, want %q", in, got, want)
	}
}

// flows lets time pass with a datagram in each period.
func (r *smRig) flows(in string, period, d time.Duration) {
	for range d / period {
		r.arrives(in)
		r.wait(period)
	}
}

// wantNative checks that a flow goes somewhere for ten minutes, with no signal
// after its first second.
func (r *smRig) wantNative(in, out string) {
	r.t.Helper()
	r.flows(in, time.Second/4, time.Second)
	before := r.signals
	for range 60 {
		r.refreshMembers()
		r.wantArrival(in, out)
		r.wait(10 * time.Second)
	}
	if r.signals != before {
		r.t.Errorf("the flow from %s raised %d signals", in, r.signals-before)
	}
}

func (r *smRig) refreshMembers() {
	for _, m := range r.Memberships() {
		g, _ := r.Group(m)
		kind := map[string]gmp.RecordType{"include": gmp.IsInclude, "exclude": gmp.IsExclude}[g.Filter]
		r.receive(r.host(g.Interface).report(gmp.V3, kind, g.Group, g.Sources...))
	}
}

// Messages.

// tell sends a Join/Prune of the group, with entries such as "+*", "-S" and "-S,rpt".
func (r *smRig) tell(from, upstream peer, entries ...string) {
	r.tellFor(wire.HoldForever, from, upstream, entries...)
}

func (r *smRig) tellFor(holdtime wire.Holdtime, from, upstream peer, entries ...string) {
	set := wire.GroupSet{Group: r.encoded()}
	for _, e := range entries {
		source := map[string]wire.Source{
			"*": {Addr: r.rpa, Sparse: true, Wildcard: true, RPT: true}, "S": {Addr: r.s, Sparse: true}, "S,rpt": {Addr: r.s, Sparse: true, RPT: true},
		}[e[1:]]
		if e[0] == '+' {
			set.Joins = append(set.Joins, source)
		} else {
			set.Prunes = append(set.Prunes, source)
		}
	}
	from.says(&wire.JoinPrune{Upstream: upstream.addr, Holdtime: holdtime, Groups: []wire.GroupSet{set}})
}

// ask is tell, from lan.1 to this router.
func (r *smRig) ask(entries ...string) { r.tell(r.below, r.below.self(), entries...) }

func (r *smRig) encoded() wire.Group { return wire.Group{Prefix: netip.PrefixFrom(r.g, r.g.BitLen())} }

func (r *smRig) subscribe(link string) {
	r.receive(r.host(link).report(gmp.V3, gmp.Allow, r.g, r.s))
}

func (r *smRig) assertSource(from peer, cost uint32) {
	from.says(&wire.Assert{Group: r.encoded(), Source: r.s, Metric: metric(cost)})
}

func (r *smRig) assertShared(from peer, cost uint32) {
	from.says(&wire.Assert{Group: r.encoded(), RPT: true, Metric: metric(cost)})
}

// unicast delivers a message that has crossed routers, with a TTL of 60.
func (r *smRig) unicast(from, to netip.Addr, m wire.Message) {
	r.receive(pim.Packet{Iface: r.iface("side"), Source: from, Destination: to, Protocol: pim.PIM, TTL: 60, Payload: wire.Marshal(m, from, to)})
}

func (r *smRig) dr() netip.Addr { return r.remote("DR", 98) }

// registers is a Register of the flow from its DR to the RP.
func (r *smRig) registers() {
	r.unicast(r.dr(), r.rpa, &wire.Register{Packet: r.datagram(r.s, r.g, 63)})
}

func (r *smRig) stopRegisters() {
	r.unicast(r.rpa, r.host("stub").self().global, &wire.RegisterStop{Group: r.encoded(), Source: r.s})
}

// Patterns for want.
const (
	smAsserts   = ": assert "
	smRegisters = "^routed: register"
	smTraffic   = ": (join-prune|assert) |^routed: register|^data: "
)

// State.

func (r *smRig) sourceKey() mfib.Key { return mfib.GroupKey(r.s, r.g) }
func (r *smRig) sharedKey() mfib.Key { return mfib.GroupKey(netip.Addr{}, r.g) }

// noEntry is the outcome of wantFlags for a flow without state.
const noEntry = "no entry"

func (r *smRig) wantFlags(want string) {
	r.t.Helper()
	route, ok := r.Route(r.sourceKey())
	got := strings.Join(route.Flags, " ")
	if !ok {
		got = noEntry
	}
	if got != want {
		r.t.Errorf("the flow has the flags %q, want %q", got, want)
	}
}

// wantAsserts checks an entry's Assert state, as in "lan loser lan.1 180s".
func (r *smRig) wantAsserts(k mfib.Key, want ...string) {
	r.t.Helper()
	route, _ := r.Route(k)
	var got []string
	for _, a := range route.Asserts {
		got = append(got, fmt.Sprintf("%s %s %s %gs", a.Interface, a.State, r.name(a.Winner), a.Expires))
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("the Asserts of %v: %q, want %q", k, got, want)
	}
}

// wantNoState allows only the routes of ranges.
func (r *smRig) wantNoState() {
	r.t.Helper()
	keys := r.Keys()
	if r.table.Len() != len(keys) || slices.ContainsFunc(keys, func(k mfib.Key) bool { return k.Groups.IsSingleIP() }) {
		r.t.Errorf("%d routes are in the table, and %v in the TIB", r.table.Len(), keys)
	}
}

// The lines that many tests expect.
const (
	smJoinShared  = "up: join-prune to up.9: Join(*,G1)"
	smPruneShared = "up: join-prune to up.9: Prune(*,G1)"
	smJoinSource  = "side: join-prune to side.9: Join(S,G1)"
	smPruneSource = "side: join-prune to side.9: Prune(S,G1)"
	smJoinRPT     = "up: join-prune to up.9: Join(S,G1,rpt)"
	smPruneRPT    = smJoinShared + " Prune(S,G1,rpt)"
	smRegister    = "routed: register (S,G1) to RPA"
	smNull        = "routed: register (S,G1) null to RPA"
	smStop        = "routed: register-stop (S,G1) to DR"
)

// smData is the line of a packet of the flow that the engine has forwarded.
func smData(ttl int, out string) string { return fmt.Sprintf("data: (S,G1) TTL %d to [%s]", ttl, out) }
