package ring

import (
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A Device is the far end of a memory socket. It does what the kernel and a
// NIC do for a real one. Its receiving methods (Deliver) and its transmitting
// ones (Transmitted, Take, Complete) may each belong to a different goroutine.
type Device struct {
	frames        []byte
	room, longest int // of a frame, and of a packet
	fill          consumer[Addr]
	rx            producer[Desc]
	_             [64]byte
	tx            consumer[Desc]
	done          producer[Addr]
	receiver      *Receiver
	sender        *Sender
}

// NewMemory returns a socket whose rings end at a Device instead of a kernel.
// It has no Priority receiver.
func NewMemory(c Config) (*Socket, *Device, error) {
	c.Priority = 0
	if err := c.check(); err != nil {
		return nil, nil, err
	}
	s := &Socket{Sender: Sender{fd: -1}, fd: -1}
	frames, err := s.mapFrames(c)
	if err != nil {
		return nil, nil, err
	}
	d := &Device{frames: frames, room: c.FrameSize - Headroom, longest: c.Longest(), receiver: &s.Receiver, sender: &s.Sender}
	connect(&s.fill, &d.fill, c.fillSize())
	connect(&d.rx, &s.rx, c.RX)
	connect(&s.tx, &d.tx, c.TX)
	connect(&d.done, &s.done, c.TX)
	s.deal(c, frames)
	return s, d, nil
}

func connect[T Addr | Desc](p *producer[T], c *consumer[T], size int) {
	const line = 16 // words in a cache line; each cursor gets its own
	words := new([2 * line]atomic.Uint32)
	p.shared = shared[T]{make([]T, size), &words[0], &words[line]}
	c.shared = p.shared
}

// Drive has Receive call turn whenever it finds no packet, so that the device
// needs no thread, nor core, of its own.
func (d *Device) Drive(turn func()) { d.receiver.driver.Store(&turn) }

// Supply has Receive return what a source has just put into some room, in place of the RX
// ring's packets. The source has up to depth packets waiting, and says whether it took all n
// of them. Behind each must be room for a Head. Call it before any Receive.
func (d *Device) Supply(room []byte, depth int, source func(n int) (batch []Desc, more bool)) {
	d.receiver.frames, d.receiver.supply = room, &supply{source: source, depth: depth}
}

type supply struct {
	source func(int) ([]Desc, bool)
	depth  int
	last   int // how far the last batch moves a Fence
}

func (r *Receiver) receiveSupplied(n int) []Desc {
	s := r.supply
	r.rx.release(s.last)
	batch, more := s.source(n)
	if s.last = s.depth; more {
		s.last = n
	}
	return batch
}

// OnFlush has Flush call transmit, which plays the system call of copy mode: it takes
// the packets, and returns how many of them it dropped. Call it before any Flush.
func (d *Device) OnFlush(transmit func() (dropped int)) { d.sender.transmitter = transmit }

// Deliver receives a packet for the socket. It reports false if the RX ring is
// full or the packet is too large.
func (d *Device) Deliver(packet []byte) bool {
	// The fill ring has a frame for each free entry of the RX ring.
	if room := (len(d.rx.slots) - d.rx.backlog()) * d.room; max(len(packet), 1) > min(room, d.longest) {
		return false
	}
	for more := true; more; {
		desc := Desc{Addr: d.fill.peek(1)[0] + Headroom, Len: uint32(min(len(packet), d.room))}
		d.fill.release(1)
		packet = packet[copy(d.Bytes(desc), packet):]
		if more = len(packet) > 0; more {
			desc.options = unix.XDP_PKT_CONTD
		}
		d.rx.push(desc)
	}
	d.rx.publish()
	return true
}

// Transmitted returns up to n packets that the socket has flushed, oldest first.
func (d *Device) Transmitted(n int) []Desc { return d.tx.peek(n) }

// Bytes returns a packet.
func (d *Device) Bytes(desc Desc) []byte { return d.frames[desc.Addr : desc.Addr+Addr(desc.Len)] }

// Take removes n packets from the TX ring. Their frames stay with the device
// until Complete, but the slice from Transmitted is void.
func (d *Device) Take(n int) { d.tx.release(n) }

// Complete gives the frames of transmitted packets back, in any order.
func (d *Device) Complete(packets []Desc) {
	for _, desc := range packets {
		d.done.push(desc.Addr)
	}
	d.done.publish()
}
