package assert

import (
	"net/netip"
	"testing"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/neighbor"
	"ramify/pim/internal/tib"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

// Package pim tests RFC 7761's figures cell by cell, with their macros.

func station(n byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, n}) }

func metric(rpt bool, preference, cost uint32, n byte) Metric {
	return Metric{rpt, wire.Metric{Preference: preference, Cost: cost}, station(n)}
}

func TestMetricOrder(t *testing.T) {
	bestFirst := []Metric{
		metric(false, 1, 9, 1), metric(false, 2, 1, 2), metric(false, 2, 1, 1), metric(false, 2, 2, 9), metric(true, 0, 0, 9), Infinite(),
	}
	for i, a := range bestFirst {
		for j, b := range bestFirst {
			if a.Better(b) != (i < j) {
				t.Errorf("%v better than %v: %t", a, b, a.Better(b))
			}
		}
	}
	if cancel := (Metric{Metric: wire.InfiniteMetric(), Addr: station(9)}); cancel.Better(Infinite()) || !bestFirst[4].Better(cancel) {
		t.Error("an infinite metric without the RPT bit counts for something")
	}
}

// A denseEntry forwards onto its link at 110/20, and always has traffic.
type denseEntry struct {
	Machine
	sent, timeouts int
	usage          mfib.Usage
}

func (e *denseEntry) Key() mfib.Key {
	return mfib.GroupKey(station(99), netip.MustParseAddr("239.1.1.1"))
}
func (e *denseEntry) Path() *tib.Path { return new(tib.Path) }
func (e *denseEntry) TimedOut()       { e.timeouts++ }

func (e *denseEntry) Usage() mfib.Usage {
	e.usage.Packets++
	return e.usage
}

func (e *denseEntry) Stance(*tib.Link) Stance {
	return Stance{Metric: metric(false, 110, 20, 5), CouldAssert: true, TrackingDesired: true}
}

func (e *denseEntry) Transmit(m wire.Message) {
	if m.Type() == wire.TypeAssert {
		e.sent++
	}
}

func (*denseEntry) NeighborChanged(*neighbor.Neighbor, neighbor.Event) {}
func (*denseEntry) Warn(string, netip.Addr)                            {}

// RFC 3973 4.6.4.2 and 4.6.4.3.
func TestDenseTimers(t *testing.T) {
	c, e := clock.New(1), &denseEntry{}
	l := &tib.Link{Discovery: neighbor.New(c, station(5), neighbor.Config{HelloPeriod: time.Minute}, e)}
	e.Init(NewRegistry(&tib.Router{Clock: c}), Dense, e)
	lasts := func(want State, d time.Duration) {
		t.Helper()
		c.Advance(c.Now().Add(d - 1))
		before, _ := e.On(l)
		if c.Advance(c.Now().Add(1)); before != want || !e.Idle() {
			t.Errorf("it was %v for %v, and then idle: %t; want %v", before, d, e.Idle(), want)
		}
	}
	e.Data(l, station(99))
	lasts(Winner, settings.AssertTime)
	e.Receive(l, metric(false, 110, 10, 1), 30*time.Second) // as from a State Refresh
	lasts(Loser, 30*time.Second)
	if e.sent != 1 || e.timeouts != 2 {
		t.Errorf("%d Asserts and %d timeouts", e.sent, e.timeouts)
	}
}
