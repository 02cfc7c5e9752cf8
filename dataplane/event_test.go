package dataplane_test

import (
	"bytes"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"

	"ramify/dataplane"
	"ramify/internal/packet/inet"
	"ramify/mfib"
)

// eventRouter returns a router with two memory ports, and the events that it raises.
func eventRouter(t *testing.T, route mfib.Route) (r *router, in, out *memoryPort, events chan dataplane.Event) {
	t.Helper()
	events = make(chan dataplane.Event, 1000)
	r = newRouter(t, dataplane.Options{Event: func(e dataplane.Event) bool {
		e.Packet = slices.Clone(e.Packet)
		events <- e
		return true
	}})
	r.set(route)
	return r, r.memory(0, 1), r.memory(1, 1), events
}

func nextEvent(t *testing.T, events chan dataplane.Event) dataplane.Event {
	t.Helper()
	await(t, "an event", func() bool { return len(events) > 0 })
	return <-events
}

func TestAHeldPacketLeavesAsIfItHadBeenForwarded(t *testing.T) {
	r, in, out, events := eventRouter(t, mfib.Route{Hold: mfib.SetOf(0)})
	for _, p := range udp {
		in.deliver(p.Frame())
		e := nextEvent(t, events)
		if e.Signal != mfib.Hold || e.Accepted || e.Iface != 0 {
			t.Fatalf("got %+v", e)
		}
		check(t, r.Forward(mfib.SetOf(1, 7), e.Packet))
		out.expect(out.copyOf(p))
	}
	in.awaitDrops(drops{})
	expectError(t, r.Forward(mfib.SetOf(1), udp4.Frame()[etherLen:etherLen+30]), "not a whole")
	expectError(t, r.Forward(mfib.SetOf(1), patched(udp4.Frame()[etherLen:], 16, 10)), "multicast")
}

func TestAWatchedFlowIsForwardedAndNoticedOnce(t *testing.T) {
	_, in, out, events := eventRouter(t, mfib.Route{Accept: mfib.SetOf(0), Out: mfib.SetOf(1), Watch: mfib.SetOf(0)})
	in.deliver(udp4.Frame(), udp4.Frame(), udp6.Frame())
	out.expect(out.copyOf(udp4), out.copyOf(udp4), out.copyOf(udp6))
	for f, p := range udp {
		e := nextEvent(t, events)
		if source, group := inet.Addresses(e.Packet, inet.Family(f)); e.Signal != mfib.Notice || !e.Accepted || source != p.Source || group != p.Group {
			t.Errorf("got %+v for %v", e, p.Group)
		}
	}
}

func TestEveryPuntedPacketIsAlsoForwarded(t *testing.T) {
	_, in, out, events := eventRouter(t, mfib.Route{Accept: mfib.SetOf(0), Out: mfib.SetOf(1), Punt: true})
	for n := range 2 * mfib.MaxHeld {
		p := udp6.Numbered(n, 1400)
		in.deliver(p.Frame())
		out.expect(out.copyOf(p))
		if e := nextEvent(t, events); e.Signal != mfib.Punt || !bytes.Equal(e.Packet, out.copyOf(p)[etherLen:]) {
			t.Fatalf("packet %d: got %+v", n, e)
		}
	}
}

// A stalled control plane costs the flood its events, and the flood alone.
func TestAFloodOfNewFlowsIsBoundedAndCounted(t *testing.T) {
	const flows = 5000
	var events atomic.Int64
	stall := make(chan struct{})
	r := newRouter(t, dataplane.Options{Event: func(dataplane.Event) bool {
		<-stall
		events.Add(1)
		return true
	}})
	r.set(mfib.Route{Hold: mfib.SetOf(0), Accept: mfib.SetOf(1), Out: mfib.SetOf(0)})
	flooded, other := r.memory(0, 1), r.memory(1, 1)
	for n := range flows {
		p := udp4.Numbered(n, 1400)
		p.Source = netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)})
		flooded.deliver(p.Frame())
	}
	other.deliver(udp4.Frame())
	flooded.expect(flooded.copyOf(udp4))
	await(t, "the flood", func() bool { return flooded.counters().RXPackets == flows })
	r.table.Sync()
	close(stall)
	busy := flooded.drops()["control_busy"]
	await(t, "every packet to be an event or a drop", func() bool { return busy > 0 && int(busy)+int(events.Load()) == flows })
}

// New flows that spend their input's pool leave each later one its first packets,
// and other inputs their pools.
func TestBurstsShareAPoolAndAFloodCannotTakeAFlowsFirstPackets(t *testing.T) {
	const burst, flows = 1000, 20
	var held [flows + 2]atomic.Int64
	r := newRouter(t, dataplane.Options{Event: func(e dataplane.Event) bool {
		source, _ := inet.Addresses(e.Packet, inet.IPv4)
		held[source.As4()[3]].Add(1)
		return true
	}})
	r.set(mfib.Route{Hold: mfib.SetOf(0, 1)})
	flooded, other := r.memory(0, 1), r.memory(1, 1)
	send := func(in *memoryPort, flow, packets int) (lost int) {
		p, before := udp4.Numbered(0, 1316), in.dropped()
		p.Source = netip.AddrFrom4([4]byte{10, 0, 0, byte(flow)})
		in.deliver(slices.Repeat([][]byte{p.Frame()}, packets)...)
		await(t, "each packet to be held or counted", func() bool {
			lost = in.dropped() - before
			return int(held[flow].Load())+lost == packets
		})
		return lost
	}
	if lost := send(flooded, 0, burst); lost > 0 {
		t.Errorf("the first burst lost %d", lost)
	}
	for flow := 1; flow < flows; flow++ {
		send(flooded, flow, 3*burst)
	}
	if first, elsewhere := send(flooded, flows, mfib.MaxHeld), send(other, flows+1, burst); first+elsewhere > 0 {
		t.Errorf("after the flood a flow lost %d of its first packets, and a burst on another input %d", first, elsewhere)
	}
	if d := flooded.drops(); len(d) != 1 || d["control_busy"] == 0 {
		t.Errorf("the flood's drops are %v", d)
	}
}

func refusedEvent(t *testing.T) (*port, int) {
	t.Helper()
	r := newRouter(t, dataplane.Options{})
	r.set(mfib.Route{Hold: mfib.SetOf(0)})
	in := r.memory(0, 1)
	in.deliver(udp4.Frame(), udp6.Frame())
	return in.port, 2
}

func declinedEvent(t *testing.T) (*port, int) {
	t.Helper()
	r, in, _, events := eventRouter(t, mfib.Route{Hold: mfib.SetOf(0)})
	in.deliver(udp4.Frame())
	r.Decline(nextEvent(t, events).Iface)
	return in.port, 1
}
