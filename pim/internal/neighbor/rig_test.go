package neighbor

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/clock"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

const thisRouter = 5

func node(n byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, n}) }

func nodes(ns ...byte) (list []netip.Addr) {
	for _, n := range ns {
		list = append(list, node(n))
	}
	return list
}

func defaults() Config {
	return Config{
		HelloPeriod: settings.HelloInterval, DRPriority: settings.DRPriority, MaxNeighbors: 8,
		PropagationDelay: settings.PropagationDelay, OverrideInterval: settings.OverrideInterval,
	}
}

// A rig is one Discovery and the record of what it does.
type rig struct {
	*Discovery
	t      *testing.T
	sent   []string
	last   *wire.Hello
	events []string
}

func newRig(t *testing.T, seed uint64) *rig {
	t.Helper()
	r := &rig{t: t}
	r.Discovery = New(clock.New(seed), node(thisRouter), defaults(), r)
	return r
}

// started returns a rig at 1s, after its start-up Hellos.
func started(t *testing.T) *rig {
	t.Helper()
	r := newRig(t, 1)
	r.until(time.Second)
	r.sent = nil
	return r
}

// Receive is a Hello from no MAC address in particular.
func (r *rig) Receive(from netip.Addr, h *wire.Hello) bool {
	return r.Discovery.Receive(from, inet.MAC{}, h)
}

func (r *rig) Transmit(m wire.Message) {
	r.sent = append(r.sent, fmt.Sprint(r.clock.Since(0), " ", m.Type()))
	if h, ok := m.(*wire.Hello); ok {
		r.last = h
	}
}

func (r *rig) NeighborChanged(n *Neighbor, e Event) {
	name := [...]string{Up: "up", Restarted: "restarted", Refreshed: "refreshed", Down: "down"}[e]
	r.events = append(r.events, fmt.Sprint(r.clock.Since(0), " ", n.Addr.As4()[3], " ", name))
}

func (r *rig) Warn(_ string, from netip.Addr) {
	r.events = append(r.events, fmt.Sprint("warn ", from.As4()[3]))
}

func (r *rig) until(d time.Duration) { r.clock.Advance(clock.Time(d)) }

func (r *rig) wantSent(want ...string)   { r.t.Helper(); r.check(&r.sent, want) }
func (r *rig) wantEvents(want ...string) { r.t.Helper(); r.check(&r.events, want) }

// check compares a record with what is wanted, and empties it.
func (r *rig) check(got *[]string, want []string) {
	r.t.Helper()
	if diff := cmp.Diff(want, *got); diff != "" {
		r.t.Errorf("by %v (-want +got):\n%s", r.clock.Since(0), diff)
	}
	*got = nil
}
