package daemon

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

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
	if next(in, len(others)+2)[len(others)+1].control.Protocol != pim.PIM {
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

func TestAHelloIsUnreadUntilItHasBeenHandled(t *testing.T) {
	in, hello := newInbox(), helloFrame(105)
	for _, iface := range []mfib.Iface{0, 0, 1} {
		in.punt(iface, hello.Frame())
	}
	in.forget(1)
	for range 2 {
		in.serve(func(arrival) {
			if !in.unread(0, hello.Source) || in.unread(1, hello.Source) || in.unread(0, hello.Source.Next()) {
				t.Errorf("unread are %v", in.hellos)
			}
		})
	}
	if len(in.hellos) > 0 {
		t.Errorf("unread are %v", in.hellos)
	}
}
