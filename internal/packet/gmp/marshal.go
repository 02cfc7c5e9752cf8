package gmp

import (
	"encoding/binary"
	"net/netip"

	"ramify/internal/packet/inet"
)

// Marshal returns m as an IGMP or ICMPv6 message from src to dst, with its
// checksum. All addresses must be of dst's family, and the caller splits lists
// that would not fit a packet. Fields that m's version lacks are left out.
//
// Where a duration has no exact code, MaxResponse rounds down and Interval up:
// hosts never answer later than the querier expects, and other routers never
// give up on it early.
func Marshal(m Message, src, dst netip.Addr) []byte {
	d := &dialects[inet.FamilyOf(dst)]
	b := m.encode(d)
	binary.BigEndian.PutUint16(b[checksumAt:], d.checksum(b, src, dst))
	return b
}

func (q *Query) encode(d *dialect) []byte {
	b := d.encodeOlder(d.query, q.Group)
	var code uint16
	switch q.Version {
	case V1: // a code of zero is what marks it
	case V2:
		code = d.maxResponse.encodeLinear(q.MaxResponse)
		if d.family == inet.IPv4 {
			code = max(code, 1)
		}
	case V3:
		code = d.maxResponse.floor(q.MaxResponse)
		b = append(b, q.flags(), byte(qqic.ceiling(q.Interval)))
		b = binary.BigEndian.AppendUint16(b, uint16(len(q.Sources)))
		b = appendAddrs(b, q.Sources...)
	}
	if d.family == inet.IPv4 {
		b[1] = byte(code)
	} else {
		binary.BigEndian.PutUint16(b[4:], code)
	}
	return b
}

// flags returns the S flag and QRV. A robustness that is too large for its
// field goes unstated (RFC 3376 4.1.6).
func (q *Query) flags() byte {
	var flags byte
	if q.Suppress {
		flags |= suppressFlag
	}
	if q.Robustness <= maxRobustness {
		flags |= q.Robustness
	}
	return flags
}

func (r *Report) encode(d *dialect) []byte {
	switch {
	case r.Version == V3:
		return r.encodeRecords(d)
	case r.Records[0].Type == ToInclude:
		return d.encodeOlder(d.leave, r.Records[0].Group)
	case r.Version == V1:
		return d.encodeOlder(d.v1Report, r.Records[0].Group)
	default:
		return d.encodeOlder(d.v2Report, r.Records[0].Group)
	}
}

func (r *Report) encodeRecords(d *dialect) []byte {
	b := make([]byte, reportHeaderLen)
	b[0] = byte(d.v3Report)
	binary.BigEndian.PutUint16(b[recordCountAt:], uint16(len(r.Records)))
	for _, record := range r.Records {
		b = append(b, byte(record.Type), 0)
		b = binary.BigEndian.AppendUint16(b, uint16(len(record.Sources)))
		b = appendAddrs(b, record.Group)
		b = appendAddrs(b, record.Sources...)
	}
	return b
}

// encodeOlder returns a whole message of before V3, or the start of a V3 query.
// An invalid group leaves its field zero.
func (d *dialect) encodeOlder(t messageType, group netip.Addr) []byte {
	b := make([]byte, d.olderLen())
	b[0] = byte(t)
	copy(b[d.groupAt:], group.AsSlice())
	return b
}

func appendAddrs(b []byte, addrs ...netip.Addr) []byte {
	for _, a := range addrs {
		b = append(b, a.AsSlice()...)
	}
	return b
}
