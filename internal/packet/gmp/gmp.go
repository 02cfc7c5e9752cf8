// Package gmp owns the wire formats of the group management protocols: IGMPv1
// to IGMPv3 (RFC 1112, RFC 2236, RFC 3376), MLDv1 and MLDv2 (RFC 2710, RFC 3810).
//
// Every version maps onto one Query and one Report, so a caller needs to know
// neither the family nor the age of its peer. A parsed message shares no memory
// with its packet, and its size is bounded by the packet's. The IP header, with
// its TTL and Router Alert option, is the caller's to check and to write.
//
// The package keeps no state; any goroutine may call it.
package gmp

import (
	"fmt"
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
)

// A Version is a generation of the protocol, in IGMP's numbering.
type Version uint8

// The versions. MLD began as a translation of IGMPv2, so it has no V1.
const (
	V1 Version = iota + 1 // IGMPv1
	V2                    // IGMPv2 and MLDv1
	V3                    // IGMPv3 and MLDv2
)

// Number returns the version as the family's own protocol counts it.
func (v Version) Number(f inet.Family) int {
	if f == inet.IPv6 {
		return int(v) - 1
	}
	return int(v)
}

// Name returns the version's name in a family, such as "IGMPv3" or "MLDv2".
func (v Version) Name(f inet.Family) string {
	return fmt.Sprintf("%sv%d", dialects[f].name, v.Number(f))
}

// A Message is a *Query, a *Report or a *Discovery.
type Message interface {
	encode(d *dialect) []byte
	destination(d *dialect) netip.Addr
}

// A Query asks the hosts of a link what they listen to.
type Query struct {
	Version     Version
	Group       netip.Addr    // invalid in a general query
	MaxResponse time.Duration // zero in V1, which has no such field

	// Only V3 carries the rest.
	Sources    []netip.Addr
	Suppress   bool          // the S flag: routers leave their timers alone
	Robustness uint8         // QRV; zero if not stated
	Interval   time.Duration // QQI; zero if not stated
}

// A Report tells the routers of a link what a host listens to.
//
// Before V3 it has exactly one record, without sources: IsExclude for a report,
// and ToInclude for a Leave or Done (RFC 3376 7.3.2, RFC 3810 8.3.2).
type Report struct {
	Version Version
	Records []Record
}

// A Record is what a Report says about one group.
type Record struct {
	Type    RecordType
	Group   netip.Addr
	Sources []netip.Addr
}

// A RecordType says how to read a Record's sources (RFC 3376 4.2.12).
type RecordType uint8

// The record types. Parse preserves any other value, for the receiver to skip.
const (
	IsInclude RecordType = iota + 1
	IsExclude
	ToInclude
	ToExclude
	Allow
	Block
)

// Known reports whether the RFCs define the type.
func (t RecordType) Known() bool { return IsInclude <= t && t <= Block }

// String returns the type's name in the RFCs' tables (RFC 3376 4.2.15).
func (t RecordType) String() string {
	if !t.Known() {
		return fmt.Sprintf("type %d", uint8(t))
	}
	return [...]string{"IS_IN", "IS_EX", "TO_IN", "TO_EX", "ALLOW", "BLOCK"}[t-IsInclude]
}

// Destination returns the IP destination of m (RFC 2236 9, RFC 2710 8,
// RFC 3376 4.1.12 and 4.2.14, RFC 3810 5.1.15 and 5.2.14).
func Destination(m Message, family inet.Family) netip.Addr {
	return m.destination(&dialects[family])
}

func (q *Query) destination(d *dialect) netip.Addr {
	if q.Group.IsValid() {
		return q.Group
	}
	return d.allHosts
}

func (r *Report) destination(d *dialect) netip.Addr {
	switch {
	case r.Version == V3:
		return d.allV3Routers
	case r.Records[0].Type == ToInclude:
		return d.allRouters
	default:
		return r.Records[0].Group
	}
}
