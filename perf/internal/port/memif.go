package port

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"ramify/internal/linux/memif"
	"ramify/perf/internal/packet"
)

// MemifPrefix and the path of a server's socket name a port in shared memory.
const MemifPrefix = "memif:"

// A sharedPort is a memif client. No kernel receives for it, so some thread must poll: one that
// has borrowed it, or else its own, which sleeps when it can.
type sharedPort struct {
	path     string
	client   *memif.Client // nil until it knows how many queues it needs
	first    sync.Mutex    // for the first writer, which control messages share
	borrowed atomic.Int32
	closed   chan struct{}
	poller   sync.WaitGroup
	polls    []unix.PollFd

	mu       sync.Mutex // for the readers, and all that follows
	busy     time.Time  // when Wait last knew of a frame
	arrived  bool       // a frame, since then
	controls []*control
	softMeter
}

func openMemif(name, path string) *Port {
	p := &Port{Name: name, MTU: packet.MaxSize - packet.EtherLen - packet.FCSLen}
	_, _ = rand.Read(p.MAC[:]) // it cannot fail
	p.MAC[0] = 2               // a station's, and local
	p.shared = &sharedPort{path: path, closed: make(chan struct{})}
	p.shared.other = p.shared.keepControl
	return p
}

func (s *sharedPort) connect(queues int) (err error) {
	if s.client != nil {
		return nil
	}
	const patience = 3 * time.Second // DPDK listens, and refuses, for a while before it has started its ports
	for start := time.Now(); s.client == nil; {
		s.client, err = memif.Dial(s.path, "ramify tester", memif.Shape{Writers: queues, Readers: queues})
		if errors.Is(err, memif.ErrLeft) && time.Since(start) < patience {
			time.Sleep(100 * time.Millisecond)
		} else if err != nil {
			return err
		}
	}
	for _, q := range s.client.Readers {
		q.Snap = 256 // only data is chained, and only its headers matter
		s.polls = append(s.polls, unix.PollFd{Fd: int32(q.Bell()), Events: unix.POLLIN})
	}
	s.poller.Go(func() {
		for !s.isClosed() {
			if s.borrowed.Load() > 0 {
				time.Sleep(feedIdle / 2)
			} else if s.Poll(nil) == 0 {
				s.sleep()
			}
		}
	})
	return nil
}

func (s *sharedPort) isClosed() bool {
	select {
	case <-s.closed:
		return true
	default:
		return false
	}
}

// Poll implements Feed.
func (s *sharedPort) Poll(take func([]byte, int64)) (taken int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.take = take
	for _, q := range s.client.Readers {
		s.now = 0
		taken += q.Read(feedBatch, s.count)
	}
	s.arrived = s.arrived || taken > 0
	return taken
}

// Wait implements Feed. It spins while there is traffic, since a poll is what times a packet.
func (s *sharedPort) Wait() {
	s.mu.Lock()
	if s.arrived {
		s.arrived, s.busy = false, time.Now()
	}
	idle := time.Since(s.busy) > feedIdle
	s.mu.Unlock()
	if idle {
		s.sleep()
	}
}

// sleep waits for a signal. The first call after a frame only asks for that.
func (s *sharedPort) sleep() {
	patience := feedIdle
	s.mu.Lock()
	for _, q := range s.client.Readers {
		if q.Listen() || q.Waiting() {
			patience = 0
		}
	}
	s.mu.Unlock()
	_, _ = unix.Poll(slices.Clone(s.polls), int(patience.Milliseconds())) // whatever the cause, the rings are next
}

// Start implements Meter.
func (s *sharedPort) Start(run packet.Run, depth Depth) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.run, s.depth, s.reading = run, depth, Reading{}
	return nil
}

// Resync implements Meter.
func (*sharedPort) Resync() error { return nil }

// Read implements Meter.
func (s *sharedPort) Read() (*Reading, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return new(s.reading), nil
}

func (s *sharedPort) keepControl(frame []byte) {
	for _, c := range s.controls {
		select {
		case c.frames <- slices.Clone(frame):
		default: // the protocols allow for a loss
		}
	}
}

// Borrow makes the caller the one to Poll a port, until it calls giveBack. Both do
// nothing where the kernel receives.
func (p *Port) Borrow() (giveBack func()) {
	if p.shared == nil {
		return func() {}
	}
	p.shared.borrowed.Add(1)
	return func() {
		p.shared.Poll(nil)
		p.shared.borrowed.Add(-1)
	}
}

// Poll counts what has arrived, and returns how many frames that was.
func (p *Port) Poll() int {
	if p.shared == nil {
		return 0
	}
	return p.shared.Poll(nil)
}

// Shared reports whether the port is in shared memory, and so has no kernel device.
func (p *Port) Shared() bool { return p.shared != nil }

// Err returns why a shared port's connection has ended, or nil.
func (p *Port) Err() error {
	if p.shared == nil || p.shared.client == nil {
		return nil
	}
	return p.shared.client.Err()
}

// Control returns a shared port's frames that are no test traffic, one in each Read and Write.
func (p *Port) Control() (io.ReadWriteCloser, error) {
	c := &control{p.shared, make(chan []byte, 1024), make(chan struct{})}
	p.shared.mu.Lock()
	p.shared.controls = append(p.shared.controls, c)
	p.shared.mu.Unlock()
	return c, p.shared.connect(1)
}

type control struct {
	port   *sharedPort
	frames chan []byte
	closed chan struct{}
}

func (c *control) Read(b []byte) (int, error) {
	select {
	case frame := <-c.frames:
		return copy(b, frame), nil
	case <-c.closed:
		return 0, net.ErrClosed
	}
}

func (c *control) Write(frame []byte) (int, error) {
	const tries, pause = 100, 100 * time.Microsecond
	for range tries {
		if c.port.write(0, [][]byte{frame}, 0) > 0 {
			return len(frame), nil
		}
		time.Sleep(pause)
	}
	return 0, unix.ENOBUFS
}

func (c *control) Close() error {
	close(c.closed)
	return nil
}

func (s *sharedPort) write(queue int, frames [][]byte, spare int) int {
	if queue == 0 {
		s.first.Lock()
		defer s.first.Unlock()
	}
	q := s.client.Writers[queue]
	defer q.Prefetch(len(frames)) // while the next are made
	return q.Write(frames, spare)
}

// outputs gives each of n queues a stage.
func (s *sharedPort) outputs(n int) (outputs []*Output, err error) {
	if err := s.connect(n); err != nil {
		return nil, err
	}
	s.awaitReader()
	for queue := range n {
		outputs = append(outputs, &Output{stage: &stage{port: s, queue: queue}})
	}
	return outputs, nil
}

// awaitReader waits for the server to take a frame that means nothing. A server may accept
// a client before it reads, and would then get the start of the traffic as one burst.
func (s *sharedPort) awaitReader() {
	const experimental = 0x88b5 // an EtherType
	frame := make([]byte, 64-packet.FCSLen)
	frame[0], frame[6] = 2, 2 // between stations that are not there
	binary.BigEndian.PutUint16(frame[12:], experimental)
	s.write(0, [][]byte{frame}, 0)
	s.awaitDrained(2 * time.Second)
}

// awaitDrained waits until the server has taken all that was written, or has left.
func (s *sharedPort) awaitDrained(patience time.Duration) {
	unread := func(q *memif.Queue) bool {
		s.first.Lock()
		defer s.first.Unlock()
		return !q.Drained()
	}
	for start := time.Now(); slices.ContainsFunc(s.client.Writers, unread) && s.client.Err() == nil && time.Since(start) < patience; {
		time.Sleep(time.Millisecond)
	}
}

func (s *sharedPort) close() {
	if s.isClosed() {
		return
	}
	close(s.closed)
	s.poller.Wait()
	if s.client != nil {
		s.awaitDrained(time.Second)
		s.client.Close()
	}
}
