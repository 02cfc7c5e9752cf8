package wire

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"ramify/internal/packet/inet"
)

// A reader consumes the fields of a message in order. It keeps the first error
// and yields zeros from then on, so a parser reads like the RFC's diagram and
// needs to look at the error only to leave a loop.
type reader struct {
	typ   Type
	flags uint8 // the second byte of the header
	rest  []byte
	err   error
}

func (r *reader) ok() bool { return r.err == nil }

// more reports whether there is another item in a list that has no count.
func (r *reader) more() bool { return r.ok() && len(r.rest) > 0 }

func (r *reader) fail(field, cause string) {
	if r.ok() {
		r.err = fmt.Errorf("%w %v: %s: %s", ErrMalformed, r.typ, field, cause)
	}
}

// bytes returns the next n bytes, or nil after an error.
func (r *reader) bytes(field string, n int) []byte {
	if n > len(r.rest) {
		r.fail(field, "truncated")
	}
	if !r.ok() {
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) number(field string, size int) (v uint32) {
	for _, b := range r.bytes(field, size) {
		v = v<<8 | uint32(b)
	}
	return v
}

func (r *reader) uint8(field string) uint8   { return uint8(r.number(field, 1)) }
func (r *reader) uint16(field string) uint16 { return uint16(r.number(field, 2)) }
func (r *reader) uint32(field string) uint32 { return r.number(field, 4) }

// list reads n items. It allocates as it goes, because n is only a claim.
func list[T any](r *reader, n int, item func() T) (items []T) {
	for ; n > 0 && r.ok(); n-- {
		items = append(items, item())
	}
	return items
}

// A writer appends the fields of a message to its header.
type writer struct {
	b      []byte
	family inet.Family // of the IP packet
}

// flags sets the second byte of the header.
func (w *writer) flags(v uint8) { w.b[1] = v }

func (w *writer) bytes(b []byte)  { w.b = append(w.b, b...) }
func (w *writer) uint8(v uint8)   { w.b = append(w.b, v) }
func (w *writer) uint16(v uint16) { w.b = binary.BigEndian.AppendUint16(w.b, v) }
func (w *writer) uint32(v uint32) { w.b = binary.BigEndian.AppendUint32(w.b, v) }

// count returns n as the value of a count field.
func count[T uint8 | uint16](what string, n int) T {
	if int(T(n)) != n {
		panic(fmt.Sprintf("wire: %d %s in one message, where at most %d fit", n, what, ^T(0)))
	}
	return T(n)
}

// bit returns mask if set is true, or else zero.
func bit[T uint8 | uint16 | uint32](set bool, mask T) T {
	if set {
		return mask
	}
	return 0
}

func milliseconds(d time.Duration) uint16 {
	return uint16(min(max(d.Milliseconds(), 0), math.MaxUint16))
}

func seconds(d time.Duration) uint8 { return uint8(min(max(d/time.Second, 0), math.MaxUint8)) }
