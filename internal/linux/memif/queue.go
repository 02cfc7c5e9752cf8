package memif

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync/atomic"
)

// MaxFrame is the longest frame that a Queue reads.
const MaxFrame = 1 << 16

const (
	cookie = 0x3e31f20
	// In a header's flags: the receiver polls, and wants no signal.
	polling = 1
	// In a descriptor's: the frame goes on in the next.
	continued = 1
)

// A header starts a ring. The client writes the head, the server the tail, and the
// receiver the flags. Each has 16 bits, and the machine is little-endian.
type header struct {
	cookie       atomic.Uint32
	flagsAndHead atomic.Uint32
	_            [56]byte
	tail         atomic.Uint32
	_            [60]byte
}

type descriptor struct {
	flags, region  uint16
	length, offset uint32
	_              uint32
}

// A Queue is one end of one ring: it either reads or writes. One goroutine at a
// time may use it.
type Queue struct {
	// Snap, if set, spares Read the copying of a chained frame beyond so many bytes.
	Snap int

	conn    *Conn
	header  *header
	slots   []descriptor
	regions [][]byte

	next    uint16 // the slot to use
	fetched uint16 // the first that has not been prefetched
	buffer  uint32 // the size of each, at a client; zero at a server
	writes  bool
	broken  bool
	joined  []byte // room for a frame of several buffers

	signal    int         // the eventfd that announces frames
	bell      int         // of a reader: an epoll descriptor with that
	listening bool        // a reader has asked for signals
	owed      atomic.Bool // a writer has a signal to give
}

// Size returns the number of the ring's slots.
func (q *Queue) Size() int { return len(q.slots) }

// limit returns the slot at which the peer's part of the ring begins.
func (q *Queue) limit() uint16 {
	switch {
	case q.buffer == 0:
		return uint16(q.header.flagsAndHead.Load() >> 16)
	case q.writes:
		return uint16(q.header.tail.Load()) + uint16(len(q.slots))
	}
	return uint16(q.header.tail.Load())
}

// publish hands the slots before next to the peer.
func (q *Queue) publish() {
	if q.buffer == 0 {
		q.header.tail.Store(uint32(q.next))
		return
	}
	head, word := q.next, &q.header.flagsAndHead
	if !q.writes {
		head += uint16(len(q.slots))
	}
	word.Add(uint32(head-uint16(word.Load()>>16)) << 16) // which leaves the flags alone
}

// ready returns how many slots are this end's.
func (q *Queue) ready() int {
	n := int(q.limit() - q.next)
	if n > len(q.slots) {
		q.fail(fmt.Errorf("the peer claims %d slots in a ring of %d", n, len(q.slots)))
		return 0
	}
	return n
}

func (q *Queue) slot(n uint16) *descriptor { return &q.slots[int(n)&(len(q.slots)-1)] }

// bytes returns the buffer of a descriptor, which must be a copy that the peer cannot
// change. It is nil if that lies outside the memory.
func (q *Queue) bytes(region uint16, offset, length uint32) []byte {
	if end := uint64(offset) + uint64(length); int(region) < len(q.regions) && end <= uint64(len(q.regions[region])) {
		return q.regions[region][offset:end:end]
	}
	return nil
}

var (
	errOutside  = errors.New("a descriptor points outside the shared memory")
	errNoBuffer = errors.New("a descriptor offers no buffer within the shared memory")
	errEndless  = errors.New("a chain of buffers has no end, or exceeds 64 KiB")
	errShrunk   = errors.New("the peer has taken some of the shared memory away")
)

func (q *Queue) fail(err error) {
	q.broken = true
	q.conn.end(err)
}

// survive ends a use of the memory, in which a page that has gone is a panic.
func (q *Queue) survive(panicOnFault bool) {
	debug.SetPanicOnFault(panicOnFault)
	if cause := recover(); cause != nil {
		if _, fault := cause.(interface {
			runtime.Error
			Addr() uintptr
		}); !fault {
			panic(cause)
		}
		q.fail(errShrunk)
	}
}

// Waiting reports whether a reader has frames to take.
func (q *Queue) Waiting() bool {
	defer q.survive(debug.SetPanicOnFault(true))
	return !q.broken && q.ready() > 0
}

// Drained reports whether the peer has taken all that a client has written.
func (q *Queue) Drained() bool {
	defer q.survive(debug.SetPanicOnFault(true))
	return q.broken || q.ready() == len(q.slots)
}

// Read passes up to n frames to take, and returns how many. A frame is the peer's memory:
// it may change, and take ends abruptly at a page of it that has gone.
func (q *Queue) Read(n int, take func(frame []byte)) (taken int) {
	if q.broken {
		return 0
	}
	defer q.survive(debug.SetPanicOnFault(true))
	end := q.next + uint16(q.ready())
	if q.next == end {
		return 0
	}
	q.prefetch(min(n, int(end-q.next)))
	for ; taken < n && q.next != end; taken++ {
		frame, more := q.readSlot()
		if more {
			frame = q.join(frame, end)
		}
		if frame == nil {
			q.fail(errOutside)
			return taken
		}
		take(frame)
	}
	if q.publish(); q.listening {
		q.listening = false
		q.header.flagsAndHead.Or(polling)
	}
	return taken
}

func (q *Queue) readSlot() (piece []byte, more bool) {
	slot := q.slot(q.next)
	flags, region, length, offset := slot.flags, slot.region, slot.length, slot.offset
	if q.next++; q.buffer != 0 {
		slot.length = q.buffer
	}
	if flags != 0 {
		slot.flags = 0 // DPDK 22.11 sets flags, and never clears them
	}
	return q.bytes(region, offset, length), flags&continued != 0
}

// join reads the rest of a chain.
func (q *Queue) join(piece []byte, end uint16) []byte {
	if q.joined == nil {
		q.joined = make([]byte, MaxFrame)
	}
	wanted := q.joined[:cmp.Or(q.Snap, MaxFrame)]
	for length, more := 0, true; piece != nil; piece, more = q.readSlot() {
		copy(wanted[min(length, len(wanted)):], piece)
		if length += len(piece); length > MaxFrame || more && q.next == end {
			q.fail(errEndless)
			return nil
		}
		if !more {
			return q.joined[:length]
		}
	}
	return nil
}

// Write sends the first of some frames, as far as that leaves some slots spare. It
// returns how many.
func (q *Queue) Write(frames [][]byte, spare int) (sent int) {
	if q.broken {
		return 0
	}
	defer q.survive(debug.SetPanicOnFault(true))
	room := max(q.ready()-spare, 0)
	end := q.next + uint16(room)
	q.prefetch(min(len(frames), room))
	for sent < len(frames) && q.writeFrame(frames[sent], end) {
		sent++
	}
	if sent > 0 {
		if q.publish(); q.header.flagsAndHead.Load()&polling == 0 {
			q.conn.announce(q)
		}
	}
	return sent
}

func (q *Queue) writeFrame(rest []byte, end uint16) bool {
	for at := q.next; at != end; {
		slot, size := q.slot(at), q.buffer
		if size == 0 {
			size = slot.length
		}
		buffer := q.bytes(slot.region, slot.offset, size)
		if len(buffer) == 0 {
			q.fail(errNoBuffer)
			return false
		}
		n, flags := copy(buffer, rest), uint16(continued)
		if at, rest = at+1, rest[n:]; len(rest) == 0 {
			flags = 0
		}
		if slot.length != uint32(n) || slot.flags != flags { // a write would take the line from the peer's cache
			slot.length, slot.flags = uint32(n), flags
		}
		if len(rest) == 0 {
			q.next = at
			return true
		}
	}
	return false
}

// Prefetch readies the buffers of a later Write of some frames.
func (q *Queue) Prefetch(frames int) {
	defer q.survive(debug.SetPanicOnFault(true))
	if !q.broken {
		q.prefetch(min(frames, q.ready()))
	}
}

// prefetch asks for the buffers of the next slots together, since each is in the
// cache of another core.
func (q *Queue) prefetch(slots int) {
	from := q.fetched - q.next
	if int(from) > len(q.slots) { // it is behind
		from = 0
	}
	q.fetched = q.next + max(from, uint16(slots))
	for i := from; i < uint16(slots); i++ {
		slot := q.slot(q.next + i)
		if b := q.bytes(slot.region, slot.offset, 1); b != nil {
			prefetch(&b[0], q.writes)
		}
	}
}
