package ring

import "sync/atomic"

// An Addr is an offset into a socket's frames.
type Addr uint64

// A Desc is a packet in a frame. It has the layout of the kernel's xdp_desc.
type Desc struct {
	Addr    Addr
	Len     uint32
	options uint32
}

// A Head is the first cache line of a packet, which holds its headers. Behind a
// shorter packet are stale bytes. Its fixed size spares code the bounds checks.
type Head [64]byte

func head(frames []byte, d Desc) *Head { return (*Head)(frames[d.Addr : d.Addr+64 : d.Addr+64]) }

// CopyFrom is faster than copy, which calls a routine for every length.
func (h *Head) CopyFrom(from *Head) {
	type part = *[16]byte // the most that the compiler moves in line
	*part(h[0:]) = *part(from[0:])
	*part(h[16:]) = *part(from[16:])
	*part(h[32:]) = *part(from[32:])
	*part(h[48:]) = *part(from[48:])
}

// shared is the memory of a single-producer, single-consumer ring. Cursors
// count up for ever and wrap at 2^32; the number of slots is a power of two.
type shared[T Addr | Desc] struct {
	slots    []T
	produced *atomic.Uint32 // written by the producer
	consumed *atomic.Uint32 // written by the consumer
}

func (r *shared[T]) slot(cursor uint32) *T { return &r.slots[cursor&uint32(len(r.slots)-1)] }

// span returns up to n slots from cursor, as far as they are contiguous.
func (r *shared[T]) span(cursor, n uint32) []T {
	rest := r.slots[cursor&uint32(len(r.slots)-1):]
	return rest[:min(int(n), len(rest))]
}

// A producer is the writing end of a ring.
type producer[T Addr | Desc] struct {
	shared[T]
	head uint32 // produced, and what publish has yet to announce
}

// push needs a free slot.
func (p *producer[T]) push(v T) {
	*p.slot(p.head) = v
	p.head++
}

func (p *producer[T]) publish() { p.produced.Store(p.head) }

// backlog returns how many entries the consumer has yet to take.
func (p *producer[T]) backlog() int { return int(p.head - p.consumed.Load()) }

// A consumer is the reading end of a ring.
type consumer[T Addr | Desc] struct {
	shared[T]
	tail  uint32 // a copy of consumed
	known uint32 // produced when last read; rereading it costs a cache miss
}

// peek returns up to n entries. They stay in the ring until release.
func (c *consumer[T]) peek(n int) []T {
	if int(c.known-c.tail) < n {
		c.known = c.produced.Load()
	}
	return c.span(c.tail, min(c.known-c.tail, uint32(n)))
}

func (c *consumer[T]) release(n int) {
	c.tail += uint32(n)
	c.consumed.Store(c.tail)
}

// A Fence is a point in a stream of packets.
type Fence struct {
	at     uint32
	cursor *atomic.Uint32
}

// Passed reports whether the stream has moved past the point.
func (f Fence) Passed() bool { return int32(f.cursor.Load()-f.at) >= 0 }
