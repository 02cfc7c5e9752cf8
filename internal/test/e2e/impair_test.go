package e2e

import (
	"encoding/binary"
	"net/netip"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ramify/internal/lab"
	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
)

// An impairer is a wire from the link a to the link b, with known faults.
type impairer struct {
	mu           sync.Mutex
	passed       []lab.Frame
	joined, left map[netip.Addr]time.Time // when it first heard that on b
}

// A passage is a UDP datagram on its way through.
type passage struct {
	inet.Datagram
	joined, left time.Time
}

func (p passage) sequence() int { return int(binary.BigEndian.Uint32(p.Payload[8+8:])) }

// A fate is the delay of each copy of a packet.
type fate []time.Duration

var whole = fate{0}

func unless(dropped bool) fate {
	if dropped {
		return nil
	}
	return whole
}

// impaired builds a tester whose ports a and b have an impairer between them.
func impaired(t *testing.T, decide func(passage) fate) (*lab.Node, *impairer) {
	t.Helper()
	l := labtest.Build(t, lab.Wire("a", "tester", "wire"), lab.Wire("b", "wire", "tester"))
	w := &impairer{joined: map[netip.Addr]time.Time{}, left: map[netip.Addr]time.Time{}}
	out := listenRaw(t, l.Node("wire").Port("b"), func(_ []byte, d inet.Datagram) {
		m, _ := gmp.Parse(d.Payload, d.Source, d.Destination)
		report, _ := m.(*gmp.Report)
		w.mu.Lock()
		defer w.mu.Unlock()
		for i := 0; report != nil && i < len(report.Records); i++ {
			r, heard := report.Records[i], w.joined
			if r.Type == gmp.ToInclude {
				heard = w.left
			}
			if heard[r.Group].IsZero() {
				heard[r.Group] = time.Now()
			}
		}
	})
	pass := func(frame []byte) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.passed = append(w.passed, lab.Frame{At: time.Now(), Bytes: frame})
		_, _ = out.Write(frame) // the figures would show a failure
	}
	listenRaw(t, l.Node("wire").Port("a"), func(frame []byte, d inet.Datagram) {
		if d.Protocol != inet.UDP {
			return
		}
		w.mu.Lock()
		p := passage{d, w.joined[d.Destination], w.left[d.Destination]}
		w.mu.Unlock()
		for _, delay := range decide(p) {
			if delay == 0 {
				pass(frame)
			} else {
				time.AfterFunc(delay, func() { pass(frame) })
			}
		}
	})
	return l.Node("tester"), w
}

func listenRaw(t *testing.T, p *lab.Port, take func([]byte, inet.Datagram)) (socket *os.File) {
	t.Helper()
	check(t, p.Node.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		socket = os.NewFile(uintptr(fd), "raw")
		check(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20))
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: inet.AllEtherTypes, Ifindex: p.Index})
	}))
	var reading sync.WaitGroup
	t.Cleanup(func() { _ = socket.Close(); reading.Wait() })
	reading.Go(func() {
		buffer := make([]byte, 2048)
		for n, err := socket.Read(buffer); err == nil; n, err = socket.Read(buffer) {
			frame := slices.Clone(buffer[:n])
			if d, ok := inet.Parse(frame[14:]); ok {
				take(frame, d)
			}
		}
	})
	return socket
}

func (w *impairer) frames() []lab.Frame {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.passed)
}

// near checks a time that the wire has made, to which a busy machine can only add.
func near(t *testing.T, what string, micros float64, least time.Duration) {
	t.Helper()
	const slack = 70 * time.Millisecond
	if got := time.Duration(micros * 1e3); got < least || got > least+slack {
		t.Errorf("%s is %v, not %v or a little more", what, got, least)
	}
}
