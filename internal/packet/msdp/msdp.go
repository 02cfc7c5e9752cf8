// Package msdp is the message format of RFC 3618 12.
package msdp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
)

// Port is the TCP port on which the peer with the higher address listens.
const Port = 639

// The limits of a message.
const (
	MaxLen     = 9192
	MaxEntries = 255

	headerLen, activeLen, entryLen = 3, 8, 12

	// MaxData is the largest packet that a Source-Active with one entry can hold.
	MaxData = MaxLen - activeLen - entryLen
)

// A Type is that of a message.
type Type uint8

// The types that are in use.
const (
	SourceActive Type = 1
	KeepAlive    Type = 4
)

func (t Type) String() string {
	if names := [...]string{1: "source-active", "sa-request", "sa-response", "keepalive", "notification"}; t > 0 && int(t) < len(names) {
		return names[t]
	}
	return fmt.Sprint("type-", uint8(t))
}

// A Message has only its Type, unless that is SourceActive.
type Message struct {
	Type    Type
	RP      netip.Addr
	Entries []Entry
	Data    []byte // an IP packet of the last entry, or nil
}

// An Entry is a source that is active.
type Entry struct{ Source, Group netip.Addr }

// ErrMalformed is wrapped by each error of Next. The rest of such a stream is of no use.
var ErrMalformed = errors.New("malformed MSDP message")

var be = binary.BigEndian

// Next reads the first message of a stream, and returns its length. That is zero if
// the message has yet to arrive in full. Its Data is part of the stream.
func Next(stream []byte) (m Message, length int, err error) {
	if len(stream) < headerLen {
		return m, 0, nil
	}
	m.Type, length = Type(stream[0]), int(be.Uint16(stream[1:]))
	switch {
	case length < headerLen || m.Type == KeepAlive && length != headerLen || m.Type == SourceActive && length < activeLen:
		return m, 0, fmt.Errorf("%w: a %v of %d bytes", ErrMalformed, m.Type, length)
	case length > len(stream):
		return m, 0, nil
	case m.Type != SourceActive:
		return m, length, nil
	}
	count, rest := int(stream[headerLen]), stream[activeLen:length]
	if len(rest) < count*entryLen {
		return m, 0, fmt.Errorf("%w: %d entries do not fit a %v of %d bytes", ErrMalformed, count, m.Type, length)
	}
	m.RP = netip.AddrFrom4([4]byte(stream[4:]))
	for ; len(m.Entries) < count; rest = rest[entryLen:] {
		m.Entries = append(m.Entries, Entry{Group: netip.AddrFrom4([4]byte(rest[4:])), Source: netip.AddrFrom4([4]byte(rest[8:]))})
	}
	if len(rest) > 0 {
		m.Data = rest
	}
	return m, length, nil
}

// Marshal needs a message within the limits.
func (m Message) Marshal() []byte {
	b := []byte{byte(m.Type), 0, 0}
	if m.Type == SourceActive {
		b = append(append(b, byte(len(m.Entries))), m.RP.AsSlice()...)
		for _, e := range m.Entries {
			b = append(append(append(b, 0, 0, 0, 32), e.Group.AsSlice()...), e.Source.AsSlice()...)
		}
		b = append(b, m.Data...)
	}
	be.PutUint16(b[1:], uint16(len(b)))
	return b
}
