package dataplane

import "sync/atomic"

// A recordRing carries records of any length from one goroutine to one other, without
// a lock or an allocation. Each record lies in one piece, behind its length.
type recordRing struct {
	bytes    []byte // its length is a power of two
	produced atomic.Uint32
	head     uint32 // produced, and what publish has yet to announce
	_        [64]byte
	consumed atomic.Uint32
}

const (
	lengthLen = 4
	skipToEnd = ^uint32(0) // as a length: the next record is at the start
)

func newRecordRing(size int) *recordRing { return &recordRing{bytes: make([]byte, size)} }

func (r *recordRing) from(cursor uint32) []byte { return r.bytes[cursor&uint32(len(r.bytes)-1):] }

func footprint(n int) int { return lengthLen + (n+lengthLen-1)&^(lengthLen-1) }

// fits reports whether next will find room for n bytes, wherever the head is.
func (r *recordRing) fits(n int) bool {
	return int(r.head-r.consumed.Load())+2*footprint(n) <= len(r.bytes)
}

// next returns a record for the producer to fill before publish. It must fit.
func (r *recordRing) next(n int) []byte {
	if rest := r.from(r.head); len(rest) < footprint(n) {
		be.PutUint32(rest, skipToEnd)
		r.head += uint32(len(rest))
	}
	record := r.from(r.head)
	be.PutUint32(record, uint32(n))
	r.head += uint32(footprint(n))
	return record[lengthLen:][:n]
}

// publish reports whether there was anything to announce.
func (r *recordRing) publish() bool {
	if r.produced.Load() == r.head {
		return false
	}
	r.produced.Store(r.head)
	return true
}

// peek returns the oldest record, or nil. It stays in the ring until release.
func (r *recordRing) peek() []byte {
	tail := r.consumed.Load()
	if tail == r.produced.Load() {
		return nil
	}
	record := r.from(tail)
	if be.Uint32(record) == skipToEnd {
		r.consumed.Store(tail + uint32(len(record)))
		record = r.bytes
	}
	return record[lengthLen:][:be.Uint32(record)]
}

func (r *recordRing) release(record []byte) { r.consumed.Add(uint32(footprint(len(record)))) }
