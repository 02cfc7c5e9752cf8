package port

import (
	"net/netip"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/internal/test/testenv"
	"ramify/perf/internal/hist"
	"ramify/perf/internal/packet"
)

const xdpDrop = 1

func loaded(t *testing.T, flows int) *xdpMeter {
	t.Helper()
	testenv.Root(t)
	p := new(Port)
	m, err := p.load(flows)
	labtest.Check(t, err)
	t.Cleanup(func() { labtest.Check(t, p.Close()) })
	return m
}

const xdpPass = 2

func expect(t *testing.T, program *ebpf.Program, want uint32, frames ...[]byte) {
	t.Helper()
	for _, frame := range frames {
		if got, err := program.Run(&ebpf.RunOptions{Data: frame}); err != nil || got != want {
			t.Errorf("the verdict on %x is %d, %v", frame, got, err)
		}
	}
}

func streamOf(f inet.Family, groups int) packet.Stream {
	return packet.Stream{
		Sources: packet.One(netip.MustParseAddr([]string{"10.0.0.1", "fd00::1"}[f])), Destinations: packet.Set{{First: labtest.Group(f, 1), Count: groups}},
		Sizes: packet.Sizes{100}, TTL: 9, Run: packet.NewRun(),
	}
}

func next(w *packet.Writer, sent time.Time) []byte {
	frame := make([]byte, w.Len())
	w.Write(frame, sent.UnixNano())
	return frame
}

func framesOf(s packet.Stream, n int) (frames [][]byte) {
	for w := s.Writer(0, 1); len(frames) < n; {
		frames = append(frames, next(w, time.Now()))
	}
	return frames
}

func TestTheMeterCountsOneRunInOrder(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		m := loaded(t, 2)
		for range 2 { // the second run must inherit nothing
			s := streamOf(f, 2)
			labtest.Check(t, m.Start(s.Run, Order))
			p := framesOf(s, 6)
			expect(t, m.bpf.Meter, xdpDrop, p[0], p[1], p[4], p[2], p[3], p[3], framesOf(streamOf(f, 1), 1)[0])
			p[5][packet.EtherLen+f.HeaderLen()+8] = 0
			expect(t, m.bpf.Meter, xdpPass, p[5], p[0][:50])
			r, err := m.Read()
			if labtest.Check(t, err); *r != (Reading{Packets: 6, Bytes: 600, TTL: 9, Stale: 2, Flows: 2}) {
				t.Errorf("it reads %d packets, %d bytes, TTL %d, %d stale, %d flows", r.Packets, r.Bytes, r.TTL, r.Stale, r.Flows)
			}
		}
	})
}

func TestTheMeterTimesLikeAHistogram(t *testing.T) {
	m := loaded(t, 1)
	for age := time.Duration(1); age < hist.Longest/2; age += age/2 + 1 {
		s := streamOf(inet.IPv4, 1)
		labtest.Check(t, m.Start(s.Run, Time))
		before := time.Now()
		sent := time.Unix(0, before.Add(-age).UnixNano()&^1) // an odd time may be the mark of a last packet, and be moved
		expect(t, m.bpf.Meter, xdpDrop, next(s.Writer(0, 1), sent))
		after := time.Now()
		r, err := m.Read()
		labtest.Check(t, err)
		var want hist.Histogram
		const slack = 10 * time.Microsecond // for the offset between the clocks
		if want.Add(r.First.Sub(sent)); r.Latency != want || r.First.Before(before.Add(-slack)) || r.Last.After(after.Add(slack)) {
			t.Fatalf("a packet of %v, run from %v to %v, came at %v: %+v", sent, before, after, r.First, r.Latency.Summary())
		}
	}
}

func TestSteerTakesOnlyTheDataOfItsGroups(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		m, s := loaded(t, 1), streamOf(f, 4)
		labtest.Check(t, m.choose(packet.Set{{First: s.Destinations.At(1), Count: 2}}))
		p := framesOf(s, 4)
		query := packet.Headers{
			Source: s.Sources.First(), Destination: s.Destinations.At(1), Protocol: []inet.Protocol{inet.IGMP, inet.ICMPv6}[f], RouterAlert: true,
		}.Frame(make([]byte, 28))
		far := streamOf(inet.IPv6, 1)
		far.Destinations[0].First = netip.MustParseAddr("ff08::1:2")
		expect(t, m.bpf.Steer, xdpDrop, p[1], p[2])
		expect(t, m.bpf.Steer, xdpPass, p[0], p[3], query, framesOf(streamOf(1-f, 2), 2)[1], framesOf(far, 1)[0])
		if r, err := m.Read(); err != nil || r.Packets != 2 {
			t.Errorf("it counts %d, %v", r.Packets, err)
		}
	})
}
