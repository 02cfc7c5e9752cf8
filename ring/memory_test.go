package ring_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"ramify/internal/test/labtest"
	"ramify/ring"
)

var tiny = ring.Config{FrameSize: 2048, RX: 8, TX: 8}

func newMemory(t *testing.T) (*ring.Socket, *ring.Device) {
	t.Helper()
	s, d, err := ring.NewMemory(tiny)
	labtest.Check(t, err)
	t.Cleanup(func() { labtest.Check(t, s.Close()) })
	return s, d
}

func packet(n int) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint32(nil, uint32(n)), 15+n%400)
}

// receiveFrames passes packets through a socket until each frame that it
// receives into has had a turn, and returns how many those are.
func receiveFrames(s *ring.Socket, d *ring.Device) int {
	seen := map[ring.Addr]bool{}
	for range 256 {
		d.Deliver(packet(0))
		batch := s.Receive(tiny.RX)
		for _, desc := range batch {
			seen[desc.Addr] = true
		}
		s.Recycle(batch)
	}
	return len(seen)
}

// A slowNIC checks a socket against a device that, like one in zero-copy mode,
// reads frames long after it took them and completes them in any order.
type slowNIC struct {
	s *ring.Socket
	d *ring.Device

	queued, flushed, taken int
	held                   []heldFrame
	delivered, received    int
}

type heldFrame struct {
	desc   ring.Desc
	number int
}

func (m *slowNIC) send(t *rapid.T) {
	for range rapid.IntRange(1, tiny.TX).Draw(t, "packets") {
		full, p := m.s.InFlight() == tiny.TX, packet(m.queued)
		out := m.s.Next(len(p))
		if full != (out == nil) {
			t.Fatalf("Next gave %d bytes with %d frames in flight", len(out), m.s.InFlight())
		}
		if copy(out, p) > 0 {
			m.queued++
		}
	}
}

func (m *slowNIC) claim(t *rapid.T) {
	n, free := rapid.IntRange(1, 2*tiny.TX).Draw(t, "packets"), tiny.TX-m.s.InFlight()
	claimed := m.s.Claim(n)
	if len(claimed) > min(n, free) || len(claimed) == 0 && free > 0 {
		t.Fatalf("Claim gave %d of %d with %d frames free", len(claimed), n, free)
	}
	for i := range claimed {
		p := packet(m.queued)
		claimed[i].Len = uint32(len(p))
		if len(p) == len(ring.Head{}) {
			m.s.FrameHead(claimed[i]).CopyFrom((*ring.Head)(p))
		} else {
			copy(m.s.Frame(claimed[i]), p)
		}
		m.queued++
	}
}

func (m *slowNIC) flush(t *rapid.T) {
	m.s.Flush()
	m.flushed = m.queued
	want := m.flushed - m.taken + len(m.held)
	if got := m.s.InFlight(); got != want {
		t.Fatalf("%d frames in flight, want %d", got, want)
	}
	if passed := m.s.Sent().Passed(); passed != (want == 0) {
		t.Fatalf("with %d frames in flight, Passed is %v", want, passed)
	}
}

func (m *slowNIC) take(t *rapid.T) {
	batch := m.d.Transmitted(rapid.IntRange(1, tiny.TX).Draw(t, "packets"))
	if waiting := m.flushed - m.taken; len(batch) > waiting || len(batch) == 0 && waiting > 0 {
		t.Fatalf("the device sees %d packets of %d flushed", len(batch), waiting)
	}
	for _, desc := range batch {
		m.held = append(m.held, heldFrame{desc, m.taken})
		m.taken++
	}
	m.d.Take(len(batch))
}

func (m *slowNIC) complete(t *rapid.T) {
	m.held = rapid.Permutation(m.held).Draw(t, "order")
	n := rapid.IntRange(min(1, len(m.held)), len(m.held)).Draw(t, "frames")
	for _, f := range m.held[:n] {
		m.d.Complete([]ring.Desc{f.desc})
	}
	m.held = slices.Delete(m.held, 0, n)
}

func (m *slowNIC) deliver(t *rapid.T) {
	for range rapid.IntRange(1, tiny.RX).Draw(t, "packets") {
		room := m.delivered-m.received < tiny.RX
		if m.d.Deliver(packet(m.delivered)) != room {
			t.Fatalf("with %d packets waiting, Deliver is %v", m.delivered-m.received, !room)
		}
		if room {
			m.delivered++
		}
	}
}

func (m *slowNIC) receive(t *rapid.T) {
	batch := m.s.Receive(rapid.IntRange(1, tiny.RX).Draw(t, "packets"))
	if waiting := m.delivered - m.received; len(batch) > waiting || len(batch) == 0 && waiting > 0 {
		t.Fatalf("received %d packets of %d", len(batch), waiting)
	}
	m.deliver(t) // must not touch the batch
	for _, desc := range batch {
		if !bytes.Equal(m.s.Bytes(desc), packet(m.received)) {
			t.Fatalf("received packet %d is damaged", m.received)
		}
		m.received++
	}
	m.s.Recycle(batch)
}

func (m *slowNIC) heldFramesAreIntact(t *rapid.T) {
	for _, f := range m.held {
		if !bytes.Equal(m.d.Bytes(f.desc), packet(f.number)) {
			t.Fatalf("the frame of packet %d was reused while the device held it", f.number)
		}
	}
}

func TestFramesHaveOneOwnerAndAllComeBack(t *testing.T) {
	allFrames := receiveFrames(newMemory(t))
	rapid.Check(t, func(t *rapid.T) {
		s, d, err := ring.NewMemory(tiny)
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		m := &slowNIC{s: s, d: d}
		t.Repeat(map[string]func(*rapid.T){
			"send": m.send, "claim": m.claim, "flush": m.flush, "take": m.take, "complete": m.complete,
			"deliver": m.deliver, "receive": m.receive, "": m.heldFramesAreIntact,
		})
		for m.flush(t); s.InFlight() > 0; m.flush(t) {
			m.take(t)
			m.heldFramesAreIntact(t)
			m.complete(t)
		}

		frames := map[*byte]bool{}
		for out := s.Next(1); out != nil; out = s.Next(1) {
			frames[&out[0]] = true
		}
		if got := receiveFrames(s, d); len(frames) != tiny.TX || got != allFrames {
			t.Fatalf("%d TX and %d RX frames are left of %d and %d", len(frames), got, tiny.TX, allFrames)
		}
	})
}

func TestCursorsWrap(t *testing.T) {
	for step := 1; step <= tiny.TX; step++ {
		s, d := newMemory(t)
		ring.Age(s, d, 1<<32-256)
		for n := 0; n < 600; n += step {
			for i := range step {
				if !d.Deliver(packet(n + i)) {
					t.Fatalf("no room for packet %d", n+i)
				}
			}
			for s.InFlight() < step {
				batch := s.Receive(tiny.RX)
				if len(batch) == 0 {
					t.Fatalf("packet %d was not received", n+s.InFlight())
				}
				for _, desc := range batch {
					copy(s.Next(int(desc.Len)), s.Bytes(desc))
				}
				s.Recycle(batch)
			}
			s.Flush()
			fence := s.Sent()
			for i := range step {
				batch := d.Transmitted(1)
				if len(batch) != 1 || !bytes.Equal(d.Bytes(batch[0]), packet(n+i)) || fence.Passed() {
					t.Fatalf("packet %d: transmitted %v, fence passed %v", n+i, batch, fence.Passed())
				}
				d.Complete(batch)
				d.Take(1)
			}
			if s.Flush(); s.InFlight() != 0 || !fence.Passed() {
				t.Fatalf("after packet %d: %d in flight, fence passed %v", n, s.InFlight(), fence.Passed())
			}
		}
	}
}

func TestDeliverRefusesWhatNoFrameHolds(t *testing.T) {
	_, d := newMemory(t)
	largest := tiny.FrameSize - ring.Headroom
	if !d.Deliver(make([]byte, largest)) || d.Deliver(make([]byte, largest+1)) {
		t.Errorf("the limit is not %d bytes", largest)
	}
}

func TestBadSizesAreRefused(t *testing.T) {
	for want, c := range map[string]ring.Config{
		"frame size 1500": {FrameSize: 1500, RX: 8, TX: 8},
		"ring size 0":     {FrameSize: 2048, TX: 8},
		"ring size 12":    {FrameSize: 2048, RX: 8, TX: 12},
		"ring size -8":    {FrameSize: 2048, RX: 8, TX: 8, Priority: -8},
	} {
		if _, err := ring.Open(0, 0, false, c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", c, err, want)
		}
	}
}
