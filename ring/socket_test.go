package ring_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ramify/internal/lab"
	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/ring"
)

var small = ring.Config{FrameSize: 2048, RX: 64, TX: 128, Priority: 16}

// A wire is a veth pair with a socket at its near end.
type wire struct {
	*ring.Socket
	t         *testing.T
	near, far *lab.Port
}

func newWire(t *testing.T) *wire {
	t.Helper()
	return newWireOf(t, 3000, small)
}

func newWireOf(t *testing.T, mtu int, rings ring.Config) *wire {
	t.Helper()
	l := labtest.Build(t, lab.Plan{Name: "wire", Nodes: []string{"near", "far"}, MTU: mtu})
	w := &wire{t: t, near: l.Node("near").Port("wire"), far: l.Node("far").Port("wire")}
	steering, err := xdp.LoadSteering()
	labtest.Check(t, err)
	var a *xdp.Attachment
	labtest.Check(t, w.near.Node.Do(func() (err error) {
		if a, err = xdp.Attach(xdp.Options{Name: "wire", Index: w.near.Index, Program: steering.Program()}); err != nil {
			return err
		}
		return errors.Join(a.Bind(xdp.Layout{RX: 1, TX: 1, MTU: mtu}, func(ring.Config) ring.Config { return rings }), steering.Steer(0, xdp.Role{Served: true}))
	}))
	t.Cleanup(func() { labtest.Check(t, errors.Join(a.Close(), steering.Close())) })
	w.Socket = a.Sockets[0]
	return w
}

func numbered(p xdptest.Packet, first, n int) (frames [][]byte) {
	for i := range n {
		frames = append(frames, p.Numbered(first+i, 32+i).Frame())
	}
	return frames
}

func datagrams(first, n int) [][]byte { return numbered(xdptest.To("239.1.1.1"), first, n) }

func (w *wire) expect(want [][]byte) {
	w.t.Helper()
	var got [][]byte
	labtest.Await(w.t, "the packets", func() bool {
		batch := w.Receive(small.RX)
		for _, d := range batch {
			got = append(got, slices.Clone(w.Bytes(d)))
		}
		w.Recycle(batch)
		return len(got) >= len(want)
	})
	w.same(got, want)
}

func (w *wire) same(got, want [][]byte) {
	w.t.Helper()
	if !slices.EqualFunc(got, want, bytes.Equal) {
		w.t.Fatalf("got %d frames, which differ from the %d sent", len(got), len(want))
	}
}

func (w *wire) awaitDrops(want ring.Drops) {
	w.t.Helper()
	var got ring.Drops
	var err error
	if lab.Await("drops", func() bool { got, err = w.Drops(); return err == nil && got == want }) != nil {
		w.t.Fatalf("dropped %+v (%v), want %+v", got, err, want)
	}
}

// send flushes frames once and waits until all are back in the pool.
func (w *wire) send(frames [][]byte, wantDropped int) {
	w.t.Helper()
	for _, f := range frames {
		copy(w.Next(len(f)), f)
	}
	if dropped := w.Flush(); dropped != wantDropped {
		w.t.Fatalf("Flush dropped %d of %d packets, want %d", dropped, len(frames), wantDropped)
	}
	labtest.Await(w.t, "the frames", func() bool { return w.Flush() == 0 && w.InFlight() == 0 && w.Sent().Passed() })
}

func (w *wire) expectAtFarEnd(c *lab.Capture, want [][]byte) {
	w.t.Helper()
	var got [][]byte
	labtest.Await(w.t, "the packets", func() bool {
		got = nil
		for _, f := range c.Frames() {
			if !f.SentBy(w.near) { // as the kernel's own are
				got = append(got, f.Bytes)
			}
		}
		return len(got) >= len(want)
	})
	w.same(got, want)
}

func TestReceive(t *testing.T) {
	w := newWire(t)
	for round := range 20 { // several times through every frame
		frames := datagrams(50*round, 50)
		labtest.Check(t, w.far.Inject(frames...))
		w.expect(frames)
	}
	w.awaitDrops(ring.Drops{})
}

func TestTransmit(t *testing.T) {
	w := newWire(t)
	capture, err := w.far.Capture()
	labtest.Check(t, err)
	frames := datagrams(0, 5*100)
	for batch := range slices.Chunk(frames, 100) { // more than the kernel sends in one call
		w.send(batch, 0)
	}
	w.expectAtFarEnd(capture, frames)
}

func TestADeadLinkDropsPacketsAndNeverSendsThemLate(t *testing.T) {
	w := newWire(t)
	capture, err := w.far.Capture()
	labtest.Check(t, err)
	var sent [][]byte
	for _, end := range []*lab.Port{w.near, w.far} {
		labtest.Check(t, end.SetUp(false))
		w.send(datagrams(1000, 100), 100)
		labtest.Check(t, end.SetUp(true))
		fresh := datagrams(len(sent), 10)
		w.send(fresh, 0)
		sent = append(sent, fresh...)
		w.expectAtFarEnd(capture, sent)
	}
	labtest.Check(t, w.near.Link.Unplug())
	w.send(datagrams(1000, 100), 100)
}

func TestPIMGetsThroughAFlood(t *testing.T) {
	w := newWire(t)
	flood := datagrams(0, 500)
	var want ring.Drops
	want.RingFull = uint64(len(flood) - small.RX)
	labtest.Check(t, w.far.Inject(flood...))
	w.awaitDrops(want)

	for round := range 20 { // more than the socket has frames
		const excess = 3
		hellos := numbered(xdptest.Control(inet.PIM, "224.0.0.13"), 100*round, small.Priority+excess)
		labtest.Check(t, w.far.Inject(hellos...))
		want.PriorityFull += excess
		w.awaitDrops(want)

		var got [][]byte
		labtest.Check(t, w.Priority().Read(func(p []byte) { got = append(got, slices.Clone(p)) }))
		w.same(got, hellos[:small.Priority])
		w.Receive(0) // recycles the frames of PIM, and leaves the main ring full
	}
	w.expect(flood[:small.RX])
}

func TestPriorityReadWaitsUntilAPacketOrInterrupt(t *testing.T) {
	w := newWire(t)
	results := make(chan error)
	go func() {
		for range 2 {
			results <- w.Priority().Read(func([]byte) {})
		}
	}()
	labtest.Check(t, w.far.Inject(xdptest.Control(inet.PIM, "ff02::d").Frame()))
	labtest.Check(t, <-results)
	w.Priority().Interrupt()
	if <-results == nil {
		t.Error("an interrupted Read succeeded")
	}
}

func TestAPacketLargerThanAFrameIsCounted(t *testing.T) {
	w := newWire(t)
	const headers = 42
	p, largest := xdptest.To("239.1.1.1"), small.FrameSize-ring.Headroom-headers
	fits := p.Numbered(0, largest).Frame()
	labtest.Check(t, w.far.Inject(p.Numbered(0, largest+1).Frame(), fits))
	w.expect([][]byte{fits})
	w.awaitDrops(ring.Drops{NoFrame: 1})
}

func (w *wire) open(queue int) func() error {
	return func() error {
		s, err := ring.Open(w.near.Index, queue, false, small)
		if err != nil {
			return err
		}
		return s.Close()
	}
}

func TestOpenSaysWhyItFails(t *testing.T) {
	w := newWire(t)
	node := w.near.Node
	if err := node.Do(w.open(0)); !errors.Is(err, ring.ErrBusy) {
		t.Errorf("a queue with a socket: %v", err)
	}
	if err := node.Do(w.open(1)); !errors.Is(err, unix.EINVAL) {
		t.Errorf("a queue that does not exist: %v", err)
	}
	if err := xdptest.Unprivileged(node, w.open(0)); err == nil || !strings.Contains(err.Error(), "grant CAP_NET_RAW") {
		t.Errorf("no privileges: %v", err)
	}

	var limit unix.Rlimit
	labtest.Check(t, unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit))
	labtest.Check(t, unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: 64 << 10, Max: limit.Max}))
	err := xdptest.Unprivileged(node, w.open(0), unix.CAP_NET_RAW)
	labtest.Check(t, unix.Setrlimit(unix.RLIMIT_MEMLOCK, &limit))
	if err == nil || !strings.Contains(err.Error(), "exceed the locked-memory limit; raise it (ulimit -l)") {
		t.Errorf("too little locked memory: %v", err)
	}
}
