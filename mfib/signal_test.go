package mfib

import (
	"net/netip"
	"testing"
	"time"
)

func TestSignalsAreCoalescedUntilTimePassesOrTheRouteChanges(t *testing.T) {
	table, reader := newTable(t, 8)
	source, other, group := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("239.1.1.1")
	route := Route{Accept: SetOf(0, 1), Watch: SetOf(1, 2), Hold: SetOf(0, 3)}
	set := func(r Route) {
		if err := table.Set(GroupKey(netip.Addr{}, group), r); err != nil {
			t.Fatal(err)
		}
	}
	var now time.Duration
	want := func(what string, source netip.Addr, iif Iface, signal Signal, times int) {
		t.Helper()
		flow, match, got := FlowOf(source, group), make([]Match, 1), 0
		for range 100 {
			reader.Lookup([]Flow{flow}, match)
			_, accepted := reader.Forward(match[0], iif)
			if s := reader.Signal(match[0], iif, accepted); s != signal {
				t.Fatalf("%s: signal %d, want %d", what, s, signal)
			} else if s != Quiet && reader.Due(s, match[0], flow, iif, now) {
				got++
			}
		}
		if got != times {
			t.Errorf("%s: signalled %d times, want %d", what, got, times)
		}
	}

	set(route)
	want("accepted, so not held", source, 0, Quiet, 0)
	want("refused and of no interest", source, 4, Quiet, 0)
	want("accepted", source, 1, Notice, 1)
	want("refused", source, 2, Notice, 1)
	want("held", source, 3, Hold, MaxHeld)
	want("another flow", other, 3, Hold, MaxHeld)

	now += SignalPeriod - 1
	set(route)
	want("the same route again", other, 3, Hold, 0)
	now++
	want("the next period", other, 3, Hold, MaxHeld)
	set(Route{})
	set(route)
	want("a route that went and came back", other, 3, Hold, MaxHeld)

	route.Punt = true
	set(route)
	want("punted", source, 1, Punt, 100)
	want("refused, so not punted", source, 2, Notice, 1)
}

func TestAFlowStraysWhenItComesToAWatchedInterfaceByAnotherWay(t *testing.T) {
	table, reader := newTable(t, 8)
	other, err := table.NewReader()
	if err != nil {
		t.Fatal(err)
	}
	source, group := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("239.1.1.1")
	table.SetTree(1, Tree{RPF: SetOf(0), DF: SetOf(1, 2), Watch: SetOf(1, 2)})
	if err := table.Set(Key{Groups: netip.MustParsePrefix("239.0.0.0/8")}, Route{Tree: 1}); err != nil {
		t.Fatal(err)
	}
	for i, step := range []struct {
		by     *Reader
		source netip.Addr
		on     Iface
		ttl    uint8
		strays bool
	}{
		{reader, source, 1, 9, false}, {reader, source, 1, 9, false}, {reader, source, 0, 9, false}, {other, source, 1, 9, true},
		{reader, source, 2, 9, true}, {reader, source, 3, 9, false}, {reader, source, 2, 9, false}, {reader, source, 2, 7, true},
		{reader, source.Next(), 1, 9, false},
	} {
		flow, match := FlowOf(step.source, group), make([]Match, 1)
		if step.by.Lookup([]Flow{flow}, match); step.by.Strays(match[0], flow, step.on, step.ttl) != step.strays {
			t.Errorf("step %d: want %t", i, step.strays)
		}
	}
}
