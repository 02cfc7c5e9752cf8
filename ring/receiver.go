package ring

import (
	"os"
	"sync/atomic"
	"syscall"
	"time"
)

// A Receiver is the receiving side of a socket: its RX and fill rings.
type Receiver struct {
	frames   []byte
	chunk    Addr // masks an address down to the start of its frame
	rx       consumer[Desc]
	fill     producer[Addr]
	priority *Priority
	joiner   *joiner                // nil unless packets may span frames
	driver   atomic.Pointer[func()] // of a memory socket: see Device.Drive
	supply   *supply                // of a memory socket: see Device.Supply
}

// Receive returns up to n packets, oldest first, without waiting. They are the
// caller's to read and change until Recycle.
func (r *Receiver) Receive(n int) []Desc {
	if r.supply != nil {
		return r.receiveSupplied(n)
	}
	if p := r.priority; p != nil && p.read.Load() != p.rx.tail {
		r.recycleCursors(&p.rx, p.read.Load()-p.rx.tail)
	}
	var batch []Desc
	if r.joiner == nil {
		batch = r.rx.peek(n)
	} else {
		batch = r.receiveJoined(n)
	}
	if len(batch) == 0 {
		if turn := r.driver.Load(); turn != nil {
			(*turn)()
		}
	}
	return batch
}

// Bytes returns a packet. A short one has room behind it for Ethernet padding.
func (r *Receiver) Bytes(d Desc) []byte { return r.frames[d.Addr : d.Addr+Addr(d.Len)] }

// Head returns the start of a packet.
func (r *Receiver) Head(d Desc) *Head { return head(r.frames, d) }

// Recycle hands the frames of the last Receive back to the kernel.
func (r *Receiver) Recycle(batch []Desc) {
	switch {
	case r.supply != nil:
	case r.joiner == nil:
		r.recycle(&r.rx, batch)
	default:
		r.recycleCursors(&r.rx, r.joiner.pieces)
	}
}

// Received returns a fence that is passed when the packets that have arrived so
// far are recycled. Any goroutine may call it.
func (r *Receiver) Received() Fence {
	if r.supply != nil { // the Receive that is under way may not have seen them
		return Fence{r.rx.consumed.Load() + 2*uint32(r.supply.depth), r.rx.consumed}
	}
	return Fence{r.rx.produced.Load(), r.rx.consumed}
}

// recycle fills before it releases. Frames that are out of the kernel's hands
// therefore always count against an RX ring, and the reserve holds.
func (r *Receiver) recycle(from *consumer[Desc], batch []Desc) {
	for _, d := range batch {
		r.fill.push(d.Addr & r.chunk)
	}
	r.fill.publish()
	from.release(len(batch))
}

// A Priority receiver is a second socket on the same queue, for packets that
// must get through a flood. The queue has more frames than the main RX ring
// can hold, so some are always left for this one.
//
// Its reader only moves a cursor; the Receiver, which owns the fill ring,
// recycles the frames behind that cursor.
type Priority struct {
	frames []byte
	rx     consumer[Desc] // tail belongs to the Receiver
	read   atomic.Uint32  // written by the caller of Read
	seen   uint32         // beyond read if a packet lacks its last piece
	joined []byte         // room for a packet that came in pieces
	fd     int
	file   *os.File
	conn   syscall.RawConn
}

// FD returns the descriptor to put in an XSKMAP.
func (p *Priority) FD() int { return p.fd }

// Read waits for packets and passes each to handle, which must not keep it.
// The frames are free again after the next Receive. Read fails once Interrupt
// has been called.
func (p *Priority) Read(handle func(packet []byte)) error {
	next := p.read.Load()
	if err := p.conn.Read(func(uintptr) bool { return p.rx.produced.Load() != p.seen }); err != nil {
		return err
	}
	for p.seen = p.rx.produced.Load(); next != p.seen; {
		d := p.rx.slot(next)
		packet, after := p.frames[d.Addr:d.Addr+Addr(d.Len)], next+1
		if d.continued() {
			var length int
			if length, after = join(&p.rx, next, p.seen, p.frames, p.joined); after == next {
				break
			}
			packet = p.joined[:length]
		}
		handle(packet)
		next = after
	}
	p.read.Store(next)
	return nil
}

// Interrupt makes a waiting Read, and later ones, fail.
func (p *Priority) Interrupt() { _ = p.file.SetReadDeadline(longAgo) }

// Resume undoes Interrupt.
func (p *Priority) Resume() { _ = p.file.SetReadDeadline(time.Time{}) }
