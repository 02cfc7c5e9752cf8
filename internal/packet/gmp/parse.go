package gmp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"ramify/internal/packet/inet"
)

// Every error of Parse wraps one of these.
var (
	ErrChecksum    = errors.New("bad checksum")
	ErrUnknownType = errors.New("unknown message type")
	ErrMalformed   = errors.New("malformed message")
)

// Parse reads an IGMP or ICMPv6 message that travelled from src to dst; the
// family is that of dst. Bytes after the last field count only in the checksum.
//
// With ErrChecksum the message is returned too, for display. With any other
// error it is nil.
func Parse(b []byte, src, dst netip.Addr) (Message, error) {
	d := &dialects[inet.FamilyOf(dst)]
	m, err := d.parse(b)
	if err == nil && d.checksum(b, src, dst) != 0 {
		err = fmt.Errorf("%s: %w %#04x", d.name, ErrChecksum, binary.BigEndian.Uint16(b[checksumAt:]))
	}
	return m, err
}

func (d *dialect) parse(b []byte) (Message, error) {
	if len(b) == 0 {
		return nil, d.malformed("it is empty")
	}
	switch messageType(b[0]) {
	case d.query:
		return d.parseQuery(b)
	case d.v3Report:
		return d.parseReport(b)
	case d.leave:
		return d.parseOlderReport(b, V2, ToInclude)
	case d.v2Report:
		return d.parseOlderReport(b, V2, IsExclude)
	case d.v1Report: // in MLD, the case above
		return d.parseOlderReport(b, V1, IsExclude)
	case d.advertisement, d.advertisement + 1, d.advertisement + 2:
		return d.parseDiscovery(b)
	default:
		return nil, fmt.Errorf("%s: %w %d", d.name, ErrUnknownType, b[0])
	}
}

// parseQuery tells the versions apart by length (RFC 3376 7.1, RFC 3810 8.1).
func (d *dialect) parseQuery(b []byte) (Message, error) {
	older, newer := d.olderLen(), d.olderLen()+queryTailLen
	if len(b) != older && len(b) < newer {
		return nil, d.malformed("query of %d bytes, neither %d nor at least %d", len(b), older, newer)
	}
	code := uint16(b[1])
	if d.family == inet.IPv6 {
		code = binary.BigEndian.Uint16(b[4:])
	}
	if d.family == inet.IPv4 && len(b) == older && code == 0 {
		return &Query{Version: V1}, nil // its group field means nothing (RFC 1112 appendix I)
	}

	q := &Query{Version: V2, MaxResponse: d.maxResponse.decodeLinear(code)}
	if group := d.addr(b[d.groupAt:]); !group.IsUnspecified() {
		if !isGroup(group) {
			return nil, d.malformed("query for %v, which is not a group", group)
		}
		q.Group = group
	}
	if len(b) == older {
		return q, nil
	}

	tail, list := b[older:newer], b[newer:]
	n := int(binary.BigEndian.Uint16(tail[2:]))
	switch {
	case n*d.addrLen > len(list):
		return nil, d.malformed("query announces %d sources and holds %d", n, len(list)/d.addrLen)
	case n > 0 && !q.Group.IsValid():
		return nil, d.malformed("general query with %d sources", n)
	}
	q.Version = V3
	q.MaxResponse = d.maxResponse.decode(code)
	q.Suppress = tail[0]&suppressFlag != 0
	q.Robustness = tail[0] & maxRobustness
	q.Interval = qqic.decode(uint16(tail[1]))
	q.Sources = d.addrs(list, n)
	return q, nil
}

func (d *dialect) parseOlderReport(b []byte, v Version, t RecordType) (Message, error) {
	if len(b) < d.olderLen() {
		return nil, d.malformed("report of %d bytes, shorter than %d", len(b), d.olderLen())
	}
	group := d.addr(b[d.groupAt:])
	if !isGroup(group) {
		return nil, d.malformed("report for %v, which is not a group", group)
	}
	return &Report{Version: v, Records: []Record{{Type: t, Group: group}}}, nil
}

// parseReport reads a V3 report (RFC 3376 4.2, RFC 3810 5.2). The type and
// addresses of a record are the receiver's to judge, so that one useless record
// does not cost the others.
func (d *dialect) parseReport(b []byte) (Message, error) {
	if len(b) < reportHeaderLen {
		return nil, d.malformed("report of %d bytes, shorter than %d", len(b), reportHeaderLen)
	}
	count := int(binary.BigEndian.Uint16(b[recordCountAt:]))
	sourcesAt := recordHeaderLen + d.addrLen
	b = b[reportHeaderLen:]
	r := &Report{Version: V3, Records: make([]Record, 0, min(count, len(b)/sourcesAt))}
	for i := range count {
		if len(b) < sourcesAt {
			return nil, d.malformed("report announces %d records and holds %d", count, i)
		}
		t, group := RecordType(b[0]), d.addr(b[recordHeaderLen:])
		n := int(binary.BigEndian.Uint16(b[2:]))
		size := sourcesAt + n*d.addrLen + int(b[1])*auxWordLen
		if size > len(b) {
			return nil, d.malformed("record %d announces %d bytes and holds %d", i+1, size, len(b))
		}
		r.Records = append(r.Records, Record{Type: t, Group: group, Sources: d.addrs(b[sourcesAt:], n)})
		b = b[size:]
	}
	return r, nil
}

func (d *dialect) addr(b []byte) netip.Addr {
	a, _ := netip.AddrFromSlice(b[:d.addrLen])
	return a
}

func (d *dialect) addrs(b []byte, n int) []netip.Addr {
	if n == 0 {
		return nil
	}
	list := make([]netip.Addr, n)
	for i := range list {
		list[i] = d.addr(b[i*d.addrLen:])
	}
	return list
}

func isGroup(a netip.Addr) bool { return a.IsMulticast() && !a.Is4In6() }

func (d *dialect) malformed(format string, args ...any) error {
	return fmt.Errorf("%s: %w: %s", d.name, ErrMalformed, fmt.Sprintf(format, args...))
}
