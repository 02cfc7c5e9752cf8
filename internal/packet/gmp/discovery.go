package gmp

import (
	"encoding/binary"
	"math"
	"net/netip"
	"time"
)

// A Discovery is a message of Multicast Router Discovery (RFC 4286), by which snooping
// switches find the routers. It travels as IGMP or MLD does.
type Discovery struct {
	Kind DiscoveryKind

	// Only an Advertisement carries these.
	Interval      time.Duration // between advertisements
	QueryInterval time.Duration
	Robustness    uint16
}

// A DiscoveryKind is one of the three messages, in the order of their type numbers.
type DiscoveryKind uint8

// The kinds.
const (
	Advertisement DiscoveryKind = iota
	Solicitation
	Termination
)

func (k DiscoveryKind) String() string {
	return [...]string{"router-advertisement", "router-solicitation", "router-termination"}[k]
}

const discoveryLen, advertisementLen = 4, 8

func (m *Discovery) destination(d *dialect) netip.Addr {
	if m.Kind == Solicitation {
		return d.allRouters
	}
	return d.allSnoopers
}

func (m *Discovery) encode(d *dialect) []byte {
	b := make([]byte, discoveryLen)
	if b[0] = byte(d.advertisement) + byte(m.Kind); m.Kind != Advertisement {
		return b
	}
	b[1] = byte(min(m.Interval/time.Second, math.MaxUint8))
	b = binary.BigEndian.AppendUint16(b, uint16(min(m.QueryInterval/time.Second, math.MaxUint16)))
	return binary.BigEndian.AppendUint16(b, m.Robustness)
}

func (d *dialect) parseDiscovery(b []byte) (Message, error) {
	m := &Discovery{Kind: DiscoveryKind(messageType(b[0]) - d.advertisement)}
	if len(b) < discoveryLen || m.Kind == Advertisement && len(b) < advertisementLen {
		return nil, d.malformed("%v of %d bytes", m.Kind, len(b))
	}
	if m.Kind == Advertisement {
		m.Interval, m.QueryInterval = time.Duration(b[1])*time.Second, time.Duration(binary.BigEndian.Uint16(b[4:]))*time.Second
		m.Robustness = binary.BigEndian.Uint16(b[6:])
	}
	return m, nil
}
