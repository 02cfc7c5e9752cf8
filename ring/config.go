package ring

import (
	"cmp"
	"fmt"
	"math/bits"
)

// Headroom is the start of each received frame, which the kernel keeps for XDP.
const Headroom = 256

// MaxSpan is the most frames that one packet may take.
const MaxSpan = 4

// Config sizes a socket. Each size is a power of two.
type Config struct {
	FrameSize int // 2048 or 4096; a packet may take all but Headroom of it
	Span      int // the most frames of one packet, 1 to MaxSpan; 0 means 1
	RX, TX    int // ring sizes
	Priority  int // ring size of the Priority receiver; 0 for none
	// DriverRing is the size of the NIC's own RX ring, if the socket is zero-copy
	// and so has to keep that supplied too. It need not be a power of two.
	DriverRing int
}

func (c Config) check() error {
	if c.FrameSize != 2048 && c.FrameSize != 4096 {
		return fmt.Errorf("frame size %d: want 2048 or 4096", c.FrameSize)
	}
	if c.Span < 0 || c.Span > MaxSpan || c.Span > c.TX {
		return fmt.Errorf("span %d: want 1 to %d frames, and no more than the TX ring has", c.Span, MaxSpan)
	}
	if c.DriverRing < 0 {
		return fmt.Errorf("driver ring size %d: want 0 or more", c.DriverRing)
	}
	for _, n := range []int{c.RX, c.TX, cmp.Or(c.Priority, 1)} {
		if n < 1 || n&(n-1) != 0 {
			return fmt.Errorf("ring size %d: want a power of two", n)
		}
	}
	return nil
}

// Longest returns the size of the largest packet that a socket can both
// receive and send.
func (c Config) Longest() int {
	if c.Span > 1 {
		return c.Span * c.FrameSize
	}
	return c.FrameSize - Headroom
}

// rxFrames is enough for both RX rings to be full while a driver still has
// frames to receive into.
func (c Config) rxFrames() int {
	const inTransit = 64
	return c.RX + c.Priority + c.DriverRing + inTransit
}

func (c Config) fillSize() int { return 1 << bits.Len(uint(c.rxFrames()-1)) }

// Locked returns how many bytes of frames a socket locks in memory.
func (c Config) Locked() int { return (c.rxFrames() + c.TX) * c.FrameSize }

// deal gives the Receiver's frames to the kernel, and the rest to the Sender.
func (s *Socket) deal(c Config, frames []byte) {
	s.Receiver.frames, s.Sender.frames = frames, frames
	s.chunk = ^Addr(c.FrameSize - 1)
	for n := range c.rxFrames() {
		s.fill.push(Addr(n * c.FrameSize))
	}
	s.fill.publish()
	span, first := max(c.Span, 1), Addr(c.rxFrames()*c.FrameSize)
	s.free = make([]Addr, c.TX/span)
	for n := range s.free {
		s.free[n] = first + Addr(n*span*c.FrameSize)
	}
	if span == 1 {
		return
	}
	s.joiner = &joiner{room: Addr(c.Locked()), batch: make([]Desc, 0, c.RX)}
	if s.fd >= 0 { // a Device takes packets whole
		s.splitter = &splitter{first: first, slot: span * c.FrameSize, frame: c.FrameSize, owed: make([]uint8, len(s.free))}
	}
}
