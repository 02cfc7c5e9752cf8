package joinprune

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/neighbor"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

// The routers of a rig's link.
const (
	oldDF = iota + 1
	newDF
	thisRouter
)

// A rig is a link with one entry. It plays the link's routers and the entry's mode.
type rig struct {
	*Link
	t      *testing.T
	family inet.Family

	neighbors int
	timing    neighbor.Timing
	down      Downstream
	up        Upstream
	rptDown   RPTDownstream

	actions  []string // what the entry was asked to send
	timeouts int
	messages []*wire.JoinPrune
	times    []time.Duration // of messages
}

func newRig(t *testing.T, family inet.Family) *rig {
	t.Helper()
	r := &rig{t: t, family: family, neighbors: 2}
	r.timing = neighbor.Timing{Propagation: settings.PropagationDelay, Override: settings.OverrideInterval, Suppression: true}
	r.Link = NewLink(clock.New(1), 7, r, settings.JoinPruneInterval, 1500)
	r.up.Init(r.clock, entry{r})
	return r
}

func inBothFamilies(t *testing.T, test func(*rig)) {
	t.Helper()
	for family := range inet.Family(inet.Families) {
		t.Run(family.String(), func(t *testing.T) { test(newRig(t, family)) })
	}
}

// addr numbers the addresses of a block, which is an address's first byte.
func (r *rig) addr(block byte, n int) netip.Addr {
	b := make([]byte, [inet.Families]int{4, 16}[r.family])
	b[0], b[len(b)-2], b[len(b)-1] = block, byte(n>>8), byte(n)
	a, _ := netip.AddrFromSlice(b)
	return a
}

func (r *rig) peer(n int) Peer { return Peer{r.Link, r.addr(10, n)} }

func (r *rig) group(n int) wire.Group {
	a := r.addr([inet.Families]byte{239, 0xff}[r.family], n)
	return wire.Group{Prefix: netip.PrefixFrom(a, a.BitLen())}
}

func (r *rig) star() wire.Source {
	return wire.Source{Addr: r.addr(192, 1), Sparse: true, Wildcard: true, RPT: true}
}

func (r *rig) wait(d time.Duration) { r.clock.Advance(r.clock.Now().Add(d)) }

func (r *rig) Self() netip.Addr                { return r.peer(thisRouter).Addr }
func (r *rig) Neighbors() []*neighbor.Neighbor { return make([]*neighbor.Neighbor, r.neighbors) }
func (r *rig) Timing() neighbor.Timing         { return r.timing }

func (r *rig) Send(m wire.Message) {
	r.messages, r.times = append(r.messages, m.(*wire.JoinPrune)), append(r.times, r.clock.Since(0))
}

// entry is the rig as an Entry.
type entry struct{ *rig }

func (e entry) TimedOut() { e.timeouts++ }

func (e entry) Send(to Peer, a Action) {
	whom := map[Peer]string{e.peer(oldDF): "to old DF", e.peer(newDF): "to new DF", e.peer(thisRouter): "to self"}
	e.actions = append(e.actions, fmt.Sprint("Send ", map[Action]string{Join: "Join", Prune: "Prune"}[a], " ", whom[to]))
}

// A figure is one of the RFC's tables: for each event, a cell for each state.
type figure []struct {
	event string
	do    func(*rig)
	cells []string
}

// check runs every cell through play, which enters a state, applies an event,
// and lists all that changed. A row that lacks a cell fails.
func (f figure) check(t *testing.T, states []string, play func(r *rig, state string, do func(*rig)) []string) {
	t.Helper()
	for _, row := range f {
		if len(row.cells) != len(states) {
			t.Fatalf("%s has %d cells for the states %v", row.event, len(row.cells), states)
		}
		for i, state := range states {
			t.Run(row.event+" in "+state, func(t *testing.T) {
				got := strings.Join(play(newRig(t, inet.IPv4), state, row.do), "; ")
				if want := strings.TrimSuffix(row.cells[i], "-"); got != want || row.cells[i] == "" {
					t.Errorf("got  %s\nwant %s", got, row.cells[i])
				}
			})
		}
	}
}
