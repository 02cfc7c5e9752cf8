// Package wire owns the formats of PIM version 2, for IPv4 and IPv6: the
// messages of sparse mode (RFC 7761), BIDIR (RFC 5015), dense mode (RFC 3973)
// and the bootstrap router (RFC 5059).
//
// [Parse] rejects what cannot be read as a message. Whether a readable message
// makes sense (its sender, destination, address families and flags) is for the
// protocol engine to decide. Reserved bits, and bytes after the last field of a
// message, are ignored.
//
// The package keeps no state and does no I/O; any goroutine may call it.
// Importing it teaches gopacket to decode IP protocol 103 as a [Layer].
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"ramify/internal/packet/inet"
)

const (
	version   = 2
	headerLen = 4
)

// Every error from [Parse] wraps at least one of these.
var (
	ErrChecksum    = errors.New("bad checksum")
	ErrVersion     = errors.New("unsupported PIM version")
	ErrUnknownType = errors.New("unknown message type")
	ErrMalformed   = errors.New("malformed")
)

// AllRouters returns the ALL-PIM-ROUTERS group in the family of like.
func AllRouters(like netip.Addr) netip.Addr {
	if like.Is4() {
		return netip.AddrFrom4([4]byte{224, 0, 0, 13})
	}
	return netip.AddrFrom16([16]byte{0: 0xff, 1: 0x02, 15: 0x0d})
}

// A Type is the type field of the PIM header.
type Type uint8

// The message types, in the order of their numbers.
const (
	TypeHello Type = iota
	TypeRegister
	TypeRegisterStop
	TypeJoinPrune
	TypeBootstrap
	TypeAssert
	TypeGraft
	TypeGraftAck
	TypeCandidateRP
	TypeStateRefresh
	TypeElection
)

var types = [...]struct {
	name string
	new  func() Message
}{
	TypeHello:        {"hello", func() Message { return new(Hello) }},
	TypeRegister:     {"register", func() Message { return new(Register) }},
	TypeRegisterStop: {"register-stop", func() Message { return new(RegisterStop) }},
	TypeJoinPrune:    {"join-prune", func() Message { return new(JoinPrune) }},
	TypeBootstrap:    {"bootstrap", func() Message { return new(Bootstrap) }},
	TypeAssert:       {"assert", func() Message { return new(Assert) }},
	TypeGraft:        {"graft", func() Message { return new(Graft) }},
	TypeGraftAck:     {"graft-ack", func() Message { return new(GraftAck) }},
	TypeCandidateRP:  {"candidate-rp", func() Message { return new(CandidateRP) }},
	TypeStateRefresh: {"state-refresh", func() Message { return new(StateRefresh) }},
	TypeElection:     {"df-election", func() Message { return new(Election) }},
}

func (t Type) known() bool { return int(t) < len(types) }

func (t Type) String() string {
	if !t.known() {
		return fmt.Sprintf("type-%d", uint8(t))
	}
	return types[t].name
}

// A Message is a pointer to a [Hello], [Register], [RegisterStop], [JoinPrune],
// [Bootstrap], [Assert], [Graft], [GraftAck], [CandidateRP], [StateRefresh] or
// [Election].
type Message interface {
	Type() Type

	read(*reader)
	write(*writer)
}

// Parse reads the payload b of an IP packet from src to dst.
//
// If only the checksum is wrong, it returns the message with [ErrChecksum];
// with any other error the message is nil. The message does not refer to b, and
// its size is bounded by len(b), whatever the count fields claim.
func Parse(b []byte, src, dst netip.Addr) (Message, error) {
	t, err := parseHeader(b)
	if err != nil {
		return nil, err
	}
	m, err := parseBody(t, b)
	switch bad := verify(t, b, src, dst); {
	case bad == nil:
		return m, err
	case err == nil:
		return m, bad
	default:
		return nil, fmt.Errorf("%w; %w", bad, err)
	}
}

func parseHeader(b []byte) (Type, error) {
	if len(b) < headerLen {
		return 0, fmt.Errorf("%w PIM header: needs %d bytes, has %d", ErrMalformed, headerLen, len(b))
	}
	if v := b[0] >> 4; v != version {
		return 0, fmt.Errorf("%w %d", ErrVersion, v)
	}
	t := Type(b[0] & 0x0f)
	if !t.known() {
		return 0, fmt.Errorf("%w %d", ErrUnknownType, uint8(t))
	}
	return t, nil
}

func parseBody(t Type, b []byte) (Message, error) {
	m := types[t].new()
	r := reader{typ: t, flags: b[1], rest: b[headerLen:]}
	if m.read(&r); r.err != nil {
		return nil, r.err
	}
	return m, nil
}

// Marshal returns m as the payload of an IP packet from src to dst.
//
// A zero [netip.Addr] is written as the unspecified address of src's family. A
// duration or metric preference too large for its field is written as the
// largest that fits. Splitting a long list over messages is the caller's job:
// Marshal panics on one that overflows its count field, as more than
// [MaxGroups] groups do.
func Marshal(m Message, src, dst netip.Addr) []byte {
	w := writer{b: make([]byte, headerLen, 64), family: inet.FamilyOf(src)}
	w.b[0] = version<<4 | byte(m.Type())
	m.write(&w)
	binary.BigEndian.PutUint16(w.b[2:], checksum(covered(m.Type(), w.b), src, dst))
	return w.b
}
