package pim_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"ramify/internal/packet/inet"
	"ramify/internal/test/sim"
	"ramify/mfib"
	"ramify/pim"
)

// A rig is one Router with a real table, in one family. A test plays the other
// systems (peer_test.go) and the unicast routing.
//
// The rig records what the Router does, in order, as lines that read the same in
// both families:
//
//	up: join-prune to up.1: Join(*,G1)    a packet
//	table: set G1                         a change to the table
//	log: level=WARN msg=...               a log record
type rig struct {
	*pim.Router
	t      *testing.T
	plan   *sim.Network // for its addresses alone
	now    time.Time
	config pim.Config
	routes map[netip.Addr]pim.Route
	rpa    netip.Addr

	table   *mfib.Table
	reader  *mfib.Reader
	subnets []string // the interfaces' names, by subnet number
	ifaces  [pim.Routed + 1]string
	names   map[netip.Addr]string

	lines []string
	sent  []pim.Packet

	onForward func(packet []byte) // if set, it sees the data that the Router sends itself
	beforeSet func()              // if set, it runs before a route is written
}

// thisRouter is the rig's station number on every link.
const thisRouter = 5

// newRig returns a router that has yet to start. It has the links up, lan and
// stub, and G1 to G999 map to an RPA beyond up.1, at metric 110/20.
func newRig(t *testing.T, family inet.Family) *rig {
	t.Helper()
	r := &rig{t: t, plan: sim.New(family, 0), now: time.Unix(0, 0), subnets: []string{""}, names: map[netip.Addr]string{}}
	var err error
	r.table, err = mfib.New(1024)
	r.check(err)
	r.reader, err = r.table.NewReader()
	r.check(err)
	r.Router = pim.New(r.now, pim.Env{
		Send: r.send, Forward: r.forward, Table: recorder{r.table, r}, Log: slog.New(slog.NewTextHandler(recorder{rig: r}, nil)),
		Route: func(a netip.Addr) pim.Route { return r.routes[a] },
	})

	r.ifaces[pim.Routed] = "routed"
	r.rpa = r.remote("RPA", 1)
	r.config.Interfaces = []pim.Interface{{Name: "up"}, {Name: "lan"}, {Name: "stub"}}
	r.config.Ranges = []pim.Range{{Groups: r.plan.Groups(0), Mode: pim.Bidir, RP: r.rpa}}
	r.config.Discovery.NoEmbedded = true // whose range would have a route
	r.routes = map[netip.Addr]pim.Route{r.rpa: r.peer("up", 1).gateway(20)}
	return r
}

func inBothFamilies(t *testing.T, test func(*rig)) {
	t.Helper()
	for family := range inet.Family(inet.Families) {
		t.Run(family.String(), func(t *testing.T) { test(newRig(t, family)) })
	}
}

// pastProbes is when a new link has stopped repeating its first Hello and query.
const pastProbes = 55 * time.Second

// start brings every interface up, and lets the router win where it has a path.
func (r *rig) start() {
	r.reload()
	for _, name := range r.config.Names() {
		r.setLink(name, r.link(name))
	}
	r.wait(time.Second)
}

// startBelowDF is start with up.1 as the DF towards the RPA, and an empty record.
func (r *rig) startBelowDF() peer {
	r.start()
	df := r.peer("up", 1).hello()
	df.wins(10)
	r.wait(5 * time.Second)
	r.lines = nil
	return df
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) reload() {
	r.check(r.Configure(r.now, r.config))
	for _, name := range r.config.Names() {
		r.ifaces[r.iface(name)] = name
	}
}

func (r *rig) setLink(name string, l pim.Link) { r.SetLink(r.now, r.iface(name), l) }

// link returns the usual state of an interface.
func (r *rig) link(name string) pim.Link {
	self := r.peer(name, thisRouter)
	l := pim.Link{Up: true, MTU: 1500, Addresses: []netip.Prefix{netip.PrefixFrom(self.global, pick(r, 24, 64))}}
	if self.addr != self.global {
		l.Addresses = append(l.Addresses, netip.PrefixFrom(self.addr, 64))
	}
	return l
}

func (r *rig) reroute(to netip.Addr, route pim.Route) {
	r.routes[to] = route
	r.RoutesChanged(r.now, netip.PrefixFrom(to, to.BitLen()))
}

// wait lets time pass as the daemon does, from deadline to deadline.
func (r *rig) wait(d time.Duration) {
	end := r.now.Add(d)
	for next, ok := r.Deadline(); ok && !next.After(end); next, ok = r.Deadline() {
		r.Advance(next)
	}
	r.now = end
	r.Advance(end)
}

// Addresses and their names.

func pick[T any](r *rig, v4, v6 T) T { return [inet.Families]T{v4, v6}[r.plan.Family] }

func (r *rig) named(name string, a netip.Addr) netip.Addr {
	r.names[a] = name
	return a
}

func (r *rig) name(a netip.Addr) string {
	if name, ok := r.names[a]; ok {
		return name
	}
	return a.String()
}

// remote returns an address that is on none of the router's links.
func (r *rig) remote(name string, n int) netip.Addr { return r.named(name, r.plan.Addr(1000, n)) }

// group returns Gn, which is in the block of groups n/1000.
func (r *rig) group(n int) netip.Addr { return r.named(fmt.Sprint("G", n), r.plan.Group(n/1000, n)) }

func (r *rig) iface(name string) mfib.Iface {
	r.t.Helper()
	iface, ok := r.Iface(name)
	if !ok {
		r.t.Fatalf("%s is not configured", name)
	}
	return iface
}

func (r *rig) ifaceNames(s mfib.Set) string {
	var names []string
	for iface := range s.All() {
		names = append(names, r.ifaces[iface])
	}
	return strings.Join(names, " ")
}

// The record.

func (r *rig) record(format string, args ...any) {
	r.lines = append(r.lines, fmt.Sprintf(format, args...))
}

func (r *rig) send(p pim.Packet) {
	r.sent = append(r.sent, p)
	r.record("%s: %s", r.ifaces[p.Iface], sim.Names(r.name).Describe(p))
}

func (r *rig) forward(out mfib.Set, packet []byte) {
	source, group := inet.Addresses(packet, r.plan.Family)
	r.record("data: (%s,%s) TTL %d to [%s]", r.name(source), r.name(group), inet.TTL(packet), r.ifaceNames(out))
	if r.onForward != nil {
		r.onForward(packet)
	}
}

// A recorder is the Router's table and the writer of its log.
type recorder struct {
	*mfib.Table
	rig *rig
}

func (w recorder) Set(k mfib.Key, route mfib.Route) error {
	if w.rig.beforeSet != nil {
		w.rig.beforeSet()
	}
	w.rig.record("table: set %s", w.key(k))
	return w.Table.Set(k, route)
}

func (w recorder) Delete(k mfib.Key) {
	w.rig.record("table: delete %s", w.key(k))
	w.Table.Delete(k)
}

func (w recorder) SetTree(id mfib.TreeID, t mfib.Tree) {
	w.rig.record("table: tree %d, RPF [%s], DF [%s]", id, w.rig.ifaceNames(t.RPF), w.rig.ifaceNames(t.DF))
	w.Table.SetTree(id, t)
}

func (w recorder) key(k mfib.Key) string {
	if k.Groups.IsSingleIP() && !k.Source.IsValid() {
		return w.rig.name(k.Groups.Addr())
	}
	return k.String()
}

func (w recorder) Write(line []byte) (int, error) {
	_, record, _ := strings.Cut(strings.TrimSpace(string(line)), " ") // without the wall clock
	w.rig.record("log: %s", record)
	return len(line), nil
}

// take returns the recorded lines that match a pattern, and empties the record.
func (r *rig) take(pattern string) (lines []string) {
	matches := regexp.MustCompile(pattern).MatchString
	for _, line := range r.lines {
		if matches(line) {
			lines = append(lines, line)
		}
	}
	r.lines = nil
	return lines
}

// Patterns for want.
const (
	joinPrunes = ": join-prune "
	elections  = ": (offer|winner|backoff|pass) "
	warnings   = "^log: level=WARN"
)

// want checks the lines that match a pattern, and empties the record.
func (r *rig) want(pattern string, lines ...string) {
	r.t.Helper()
	if diff := cmp.Diff(lines, r.take(pattern)); diff != "" {
		r.t.Errorf("lines with %q (-want +got):\n%s", pattern, diff)
	}
}

// The outcomes of wantForward that are not interfaces.
const (
	noRoute  = "no route"
	rejected = "rejected"
)

// wantForward checks where the table sends a datagram from the source S.
func (r *rig) wantForward(in string, group netip.Addr, want string) {
	r.t.Helper()
	var match [1]mfib.Match
	r.reader.Enter()
	defer r.reader.Exit()
	got := noRoute
	if r.reader.Lookup([]mfib.Flow{mfib.FlowOf(r.source(), group)}, match[:]); match[0].Found() {
		out, accepted := r.reader.Forward(match[0], r.iface(in))
		if got = r.ifaceNames(out); !accepted {
			got = rejected
		}
	}
	if got != want {
		r.t.Errorf("%s from %s: got %q, want %q", r.name(group), in, got, want)
	}
}

func (r *rig) source() netip.Addr { return r.remote("S", 99) }

// wantElections checks an RPA's state and DF on each link, as in "up lose up.1".
func (r *rig) wantElections(rpa netip.Addr, want ...string) {
	r.t.Helper()
	var got []string
	for _, e := range r.Elections() {
		if line := e.Interface + " " + e.State; e.RPA == rpa && e.DF.IsValid() {
			got = append(got, line+" "+r.name(e.DF))
		} else if e.RPA == rpa {
			got = append(got, line)
		}
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("elections for %s: %q, want %q", r.name(rpa), got, want)
	}
}

// wantRefused checks all the refusal counters of an interface.
func (r *rig) wantRefused(name string, want counts) {
	r.t.Helper()
	if got := r.Messages(r.iface(name)).Refused; fmt.Sprint(got) != fmt.Sprint(want) {
		r.t.Errorf("refused on %s: %v, want %v", name, got, want)
	}
}

type counts = map[string]uint64

// state is all that the router shows of itself, but for its counters.
func (r *rig) state() string {
	all := []any{r.Neighbors(), r.Elections(), r.Ranges(), r.table.Len()}
	for _, m := range r.Memberships() {
		g, _ := r.Group(m)
		all = append(all, g)
	}
	for _, k := range slices.SortedFunc(slices.Values(r.Keys()), mfib.Key.Compare) {
		route, _ := r.Route(k)
		all = append(all, route)
	}
	for _, name := range r.config.Names() {
		all = append(all, r.Links(r.iface(name)))
	}
	text, err := json.MarshalIndent(all, "", " ")
	r.check(err)
	return string(text)
}

// wantNoChange checks that an input leaves the state as it was and sends nothing.
// It may write a route again, as a reload does.
func (r *rig) wantNoChange(input func()) {
	r.t.Helper()
	before, since := r.state(), len(r.lines)
	input()
	if diff := cmp.Diff(before, r.state()); diff != "" {
		r.t.Errorf("the state changed (-before +after):\n%s", diff)
	}
	for _, line := range r.lines[since:] {
		if !strings.HasPrefix(line, "log: ") && !strings.HasPrefix(line, "table: set") {
			r.t.Errorf("the router acted: %s", line)
		}
	}
}
