package ring_test

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/ring"
)

var jumbo = ring.Config{FrameSize: 4096, Span: 3, RX: 64, TX: 64, Priority: 16}

// aroundEdges returns frames whose lengths lie around each edge of a piece.
func aroundEdges(p xdptest.Packet, first int) (frames [][]byte) {
	const received = 4096 - ring.Headroom
	overhead := len(p.Numbered(0, 100).Frame()) - 100
	for _, length := range []int{100, received, received + 1, 4096, 4097, 2 * received, 2*received + 1, 8192, 8193, 9014, 200} {
		frames = append(frames, p.Numbered(first+len(frames), length-overhead).Frame())
	}
	return frames
}

func TestJumboFramesArriveWhole(t *testing.T) {
	w := newWireOf(t, 9000, jumbo)
	for round := range 30 { // so that packets lie across the ring's end
		frames := aroundEdges(xdptest.To("239.1.1.1"), 100*round)
		labtest.Check(t, w.far.Inject(frames...))
		w.expect(frames)

		hello := aroundEdges(xdptest.Control(inet.PIM, "224.0.0.13"), round)[round%11]
		labtest.Check(t, w.far.Inject(hello))
		var got [][]byte
		labtest.Check(t, w.Priority().Read(func(p []byte) { got = append(got, slices.Clone(p)) }))
		w.same(got, [][]byte{hello})
	}
	w.awaitDrops(ring.Drops{})
}

func TestJumboFramesLeaveWhole(t *testing.T) {
	w := newWireOf(t, 9000, jumbo)
	capture, err := w.far.Capture()
	labtest.Check(t, err)
	var sent [][]byte
	for round := range 10 {
		frames := aroundEdges(xdptest.To("239.1.1.1"), 100*round)
		if round == 4 { // each counts once, and all its frames come back
			labtest.Check(t, w.near.SetUp(false))
			w.send(frames, len(frames))
			labtest.Check(t, w.near.SetUp(true))
			continue
		}
		w.send(frames, 0)
		sent = append(sent, frames...)
	}
	w.expectAtFarEnd(capture, sent)
}

func TestPiecesOfAnySizeAreJoinedAndRecycled(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := ring.Config{FrameSize: 2048, Span: ring.MaxSpan, RX: 8, TX: 8}
		s, d, err := ring.NewMemory(c)
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		var waiting [][]byte
		for n := range 200 {
			p := bytes.Repeat([]byte{byte(n), 1, 2}, c.Longest())[:rapid.IntRange(1, c.Longest()).Draw(t, "length")]
			if d.Deliver(p) {
				waiting = append(waiting, p)
			} else if len(waiting) == 0 {
				t.Fatalf("an empty ring refused %d bytes", len(p))
			}
			most := rapid.IntRange(0, 3).Draw(t, "batch")
			batch := s.Receive(most)
			if len(batch) != min(most, len(waiting)) {
				t.Fatalf("received %d packets of %d, asking for %d", len(batch), len(waiting), most)
			}
			for i, desc := range batch {
				if !bytes.Equal(s.Bytes(desc), waiting[i]) {
					t.Fatalf("packet %d of the batch is damaged", i)
				}
			}
			waiting = waiting[len(batch):]
			s.Recycle(batch)
		}
	})
}
