package daemon

import (
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"ramify/dataplane"
	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

func flood(in *inbox, iface mfib.Iface, c class) (accepted int) {
	for in.put(iface, c, arrival{control: pim.Packet{Payload: make([]byte, 1400)}}) {
		accepted++
	}
	return accepted
}

// next serves some packets, and returns them.
func next(in *inbox, n int) (served []arrival) {
	for range n {
		in.serve(func(a arrival) { served = append(served, a) })
	}
	return served
}

func helloFrame(holdtime wire.Holdtime) xdptest.Packet {
	hello := xdptest.Control(inet.PIM, "224.0.0.13")
	hello.Payload = wire.Marshal(&wire.Hello{Holdtime: &holdtime}, hello.Source, hello.Group)
	return hello
}

func TestAFloodDelaysOnlyItsOwnQueue(t *testing.T) {
	in := newInbox()
	others := []class{unicastPIM, membership, newData, puntedData}
	for _, c := range others {
		flood(in, 0, c)
	}
	flood(in, 1, linkPIM)
	if !in.put(0, linkPIM, arrival{control: pim.Packet{Protocol: pim.PIM}}) {
		t.Fatal("a Hello was refused")
	}
	if !slices.ContainsFunc(next(in, len(others)+2), func(a arrival) bool { return a.control.Protocol == pim.PIM }) {
		t.Error("the Hello did not get the next turn")
	}
}

func TestTheInboxIsBoundedYetEachQueueHasItsReserve(t *testing.T) {
	in, total := newInbox(), 0
	for iface := range mfib.Iface(mfib.MaxIfaces) {
		n := flood(in, iface, linkPIM)
		if total += n; n < queueReserve/2000 {
			t.Fatalf("interface %d had room for %d packets", iface, n)
		}
	}
	if most := inboxLimit + 2*mfib.MaxIfaces*queueReserve; in.size > most {
		t.Errorf("it holds %d bytes, over %d", in.size, most)
	}

	total -= len(in.ifaces[3].queues[linkPIM].packets)
	in.forget(3)
	for len(in.ready) > 0 {
		<-in.ready
		total -= len(next(in, 1))
	}
	if total != 0 || in.size != 0 {
		t.Errorf("%d packets and %d bytes are left", total, in.size)
	}
}

func TestAHelloOvertakesABacklogButAGoodbyeDoesNot(t *testing.T) {
	for holdtime, want := range map[wire.Holdtime]int{105: 1, 0: 0} {
		in, hello := newInbox(), helloFrame(holdtime)
		flood(in, 0, linkPIM)
		in.punt(0, hello.Frame())
		if early := slices.DeleteFunc(next(in, 10), func(a arrival) bool { return a.control.Source != hello.Source }); len(early) != want {
			t.Errorf("with a holdtime of %d, %d Hellos came first", holdtime, len(early))
		}
	}
}

func TestACostlyQueueGivesWayForAsLongAsItsTurnTook(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in, costs := newInbox(), []time.Duration{time.Second, 10 * time.Millisecond}
		for iface := range mfib.Iface(len(costs)) {
			for range 1000 {
				in.put(iface, linkPIM, arrival{control: pim.Packet{Iface: iface}})
			}
		}
		var spent [2]time.Duration
		for range 500 {
			in.serve(func(a arrival) {
				time.Sleep(costs[a.control.Iface])
				spent[a.control.Iface] += costs[a.control.Iface]
			})
		}
		if (spent[0] - spent[1]).Abs() > costs[0] {
			t.Errorf("the queues had %v", spent)
		}
	})
}

func TestAnElectionOvertakesEveryBacklog(t *testing.T) {
	in, offer := newInbox(), xdptest.Control(inet.PIM, "224.0.0.13")
	offer.Payload = wire.Marshal(&wire.Election{Subtype: wire.Offer, RPA: netip.MustParseAddr("192.0.2.1")}, offer.Source, offer.Group)
	for iface := range mfib.Iface(20) {
		flood(in, iface, linkPIM)
		flood(in, iface, membership)
	}
	if in.punt(19, offer.Frame()); next(in, 1)[0].control.Source != offer.Source {
		t.Error("the Offer did not come first")
	}
}

func TestAGoodbyeThatAHelloHasOvertakenIsVoid(t *testing.T) {
	for _, c := range []struct{ sent, served []wire.Holdtime }{
		{[]wire.Holdtime{0, 105}, []wire.Holdtime{105}},
		{[]wire.Holdtime{105, 0}, []wire.Holdtime{105, 0}},
		{[]wire.Holdtime{0, 105, 0}, []wire.Holdtime{105, 0}},
	} {
		in := newInbox()
		for _, holdtime := range c.sent {
			in.punt(0, helloFrame(holdtime).Frame())
		}
		served := next(in, len(c.sent))
		if !slices.EqualFunc(served, c.served, func(a arrival, h wire.Holdtime) bool { return isGoodbye(a.control) == (h == 0) }) || len(in.leaving) > 0 {
			t.Errorf("of %v it served %v, and keeps %v", c.sent, served, in.leaving)
		}
	}
}

func TestPuntedDataWaitsForWhatWasHeldBeforeIt(t *testing.T) {
	in := newInbox()
	for n, s := range []mfib.Signal{mfib.Hold, mfib.Hold, mfib.Hold, mfib.Punt, mfib.Punt} {
		in.event(dataplane.Event{Signal: s, Packet: []byte{byte(n)}})
	}
	for n, a := range next(in, 5) {
		if a.data.Packet[0] != byte(n) {
			t.Errorf("packet %d came in place %d", a.data.Packet[0], n)
		}
	}
}
