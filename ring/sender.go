package ring

import (
	"golang.org/x/sys/unix"
)

// A Sender is the transmitting side of a socket: its TX and completion rings.
type Sender struct {
	frames   []byte
	tx       producer[Desc]
	done     consumer[Addr]
	free     []Addr // a stack, so that the frames in use stay few and in cache
	fd       int    // negative for a memory socket
	zeroCopy bool
	splitter *splitter // nil unless packets may span frames

	transmitter func() (dropped int) // of a memory socket: see Device.OnFlush
}

// Next queues a packet of n bytes and returns them for the caller to fill
// before Flush. It returns nil if every frame is in flight.
func (s *Sender) Next(n int) []byte {
	last := len(s.free) - 1
	if last < 0 {
		return nil
	}
	at := s.free[last]
	s.free = s.free[:last]
	d := Desc{Addr: at, Len: uint32(n)}
	if s.splitter != nil {
		d = s.split(d)
	}
	s.tx.push(d)
	return s.frames[at : at+Addr(n)]
}

// Claim is Next for up to n packets of one frame each. The caller sets the Len
// of each and fills its Frame. It stops at the ring's end, so only an empty
// result means full.
func (s *Sender) Claim(n int) []Desc {
	slots := s.tx.span(s.tx.head, uint32(min(n, len(s.free))))
	left := len(s.free) - len(slots)
	for i, at := range s.free[left:] {
		slots[i] = Desc{Addr: at}
	}
	s.free = s.free[:left]
	s.tx.head += uint32(len(slots))
	return slots
}

// Frame returns a claimed packet.
func (s *Sender) Frame(d Desc) []byte { return s.frames[d.Addr : d.Addr+Addr(d.Len)] }

// FrameHead returns the start of a claimed packet.
func (s *Sender) FrameHead(d Desc) *Head { return head(s.frames, d) }

// Flush sends what Next has queued, as far as the device takes it without
// waiting, and collects the frames that it has finished with. Call it again
// while InFlight is not zero. It returns how many packets the device dropped.
//
// What a zero-copy driver has yet to take when its link goes down, it sends when
// the link returns. Only closing the socket prevents that.
func (s *Sender) Flush() (dropped int) {
	flushed := s.tx.produced.Load()
	if flushed != s.tx.head {
		s.tx.publish()
	}
	switch {
	case s.transmitter != nil:
		dropped = s.transmitter()
	case s.fd < 0:
	case !s.zeroCopy:
		dropped = s.transmit(flushed)
	case s.InFlight() > 0:
		_ = s.kick() // on failure the packets wait for the next Flush
	}
	for done := s.done.peek(cap(s.free)); len(done) > 0; done = s.done.peek(cap(s.free)) {
		if s.splitter == nil {
			s.free = append(s.free, done...)
		} else {
			for _, piece := range done {
				s.reclaim(piece)
			}
		}
		s.done.release(len(done))
	}
	return dropped
}

// transmit drives copy mode, where the system call does the sending and gives
// up after a small budget, or at the first packet that the device drops. The
// packets from cursor unseen on are new to the kernel.
func (s *Sender) transmit(unseen uint32) (dropped int) {
	for left := s.tx.backlog(); left > 0; left, unseen = s.tx.backlog(), s.tx.head {
		switch errno := s.kick(); {
		case errno == unix.ENETDOWN || errno == unix.ENXIO:
			return dropped + s.withdraw(unseen)
		case errno == unix.EBUSY: // the packet is gone, though the cursor may not say so yet
			dropped++
		case s.tx.backlog() == left:
			return dropped
		}
	}
	return dropped
}

// withdraw takes back the packets that a device which is down or deleted has
// not looked at. They would otherwise leave whenever it came up again.
func (s *Sender) withdraw(unseen uint32) (dropped int) {
	for s.tx.head != unseen {
		s.tx.head--
		d := s.tx.slot(s.tx.head)
		if s.reclaim(d.Addr); !d.continued() {
			dropped++
		}
	}
	s.tx.publish()
	return dropped
}

func (s *Sender) kick() unix.Errno {
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
	return errno
}

// InFlight returns how many packets are queued or with the device.
func (s *Sender) InFlight() int { return cap(s.free) - len(s.free) }

// Sent returns a fence that is passed when the device has finished with the
// packets flushed so far. Any goroutine may call it.
func (s *Sender) Sent() Fence { return Fence{s.tx.produced.Load(), s.done.produced} }
