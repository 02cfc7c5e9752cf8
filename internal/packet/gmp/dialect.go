package gmp

import (
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
)

// A messageType is the first byte of an IGMP or ICMPv6 message.
type messageType uint8

const (
	igmpQuery    messageType = 0x11
	igmpV1Report messageType = 0x12
	igmpV2Report messageType = 0x16
	igmpLeave    messageType = 0x17
	igmpV3Report messageType = 0x22

	mldQuery    messageType = 130
	mldV1Report messageType = 131
	mldDone     messageType = 132
	mldV2Report messageType = 143

	// The first of the three types of Multicast Router Discovery.
	igmpAdvertisement messageType = 0x30
	mldAdvertisement  messageType = 151
)

// IsMLD reports whether an ICMPv6 type belongs to MLD, or to its router discovery.
func IsMLD(icmpType byte) bool {
	t := messageType(icmpType)
	return t == mldQuery || t == mldV1Report || t == mldDone || t == mldV2Report || t-mldAdvertisement <= messageType(Termination)
}

// The parts of the layout that IGMP and MLD share.
const (
	checksumAt      = 2
	queryTailLen    = 4 // after a V3 query's group: flags, QQIC, number of sources
	recordCountAt   = 6
	reportHeaderLen = 8
	recordHeaderLen = 4 // before a record's group: type, auxiliary length, number of sources
	auxWordLen      = 4

	suppressFlag  = 0x08
	maxRobustness = 0x07 // also the mask of QRV
)

// A dialect is all that sets IGMP and MLD apart.
type dialect struct {
	family  inet.Family
	name    string
	addrLen int
	groupAt int // the offset of the group, in every message but a V3 report

	query, v1Report, v2Report, leave, v3Report, advertisement messageType

	maxResponse                                     timeCode
	allHosts, allRouters, allV3Routers, allSnoopers netip.Addr
}

var dialects = [inet.Families]dialect{
	inet.IPv4: {
		family: inet.IPv4, name: "IGMP", addrLen: 4, groupAt: 4,

		query: igmpQuery, v1Report: igmpV1Report, v2Report: igmpV2Report,
		leave: igmpLeave, v3Report: igmpV3Report, advertisement: igmpAdvertisement,

		maxResponse:  timeCode{unit: 100 * time.Millisecond, mantissaBits: 4},
		allHosts:     netip.MustParseAddr("224.0.0.1"),
		allRouters:   netip.MustParseAddr("224.0.0.2"),
		allV3Routers: netip.MustParseAddr("224.0.0.22"),
		allSnoopers:  netip.MustParseAddr("224.0.0.106"),
	},
	inet.IPv6: {
		family: inet.IPv6, name: "MLD", addrLen: 16, groupAt: 8,

		query: mldQuery, v1Report: mldV1Report, v2Report: mldV1Report,
		leave: mldDone, v3Report: mldV2Report, advertisement: mldAdvertisement,

		maxResponse:  timeCode{unit: time.Millisecond, mantissaBits: 12},
		allHosts:     netip.MustParseAddr("ff02::1"),
		allRouters:   netip.MustParseAddr("ff02::2"),
		allV3Routers: netip.MustParseAddr("ff02::16"),
		allSnoopers:  netip.MustParseAddr("ff02::6a"),
	},
}

// olderLen returns the length of a message before V3, which ends with its group.
func (d *dialect) olderLen() int { return d.groupAt + d.addrLen }

// checksum sums a message; only ICMPv6 adds a pseudo-header.
func (d *dialect) checksum(b []byte, src, dst netip.Addr) uint16 {
	var sum inet.Sum
	if d.family == inet.IPv6 {
		sum = inet.PseudoHeader(src, dst, inet.ICMPv6, len(b))
	}
	return sum.Add(b).Checksum()
}

// MaxQuerySources returns how many sources fit in one query on a link
// (RFC 3376 4.1.8, RFC 3810 5.1.10). It is at least one.
func MaxQuerySources(family inet.Family, mtu int) int {
	d := &dialects[family]
	return max((d.room(mtu)-d.olderLen()-queryTailLen)/d.addrLen, 1)
}

// ReportRoom returns how many bytes of records fit in one V3 report on a link.
func ReportRoom(family inet.Family, mtu int) int { return dialects[family].room(mtu) - reportHeaderLen }

// Len returns the bytes that the record takes in a V3 report.
func (r Record) Len() int { return recordHeaderLen + (1+len(r.Sources))*r.Group.BitLen()/8 }

func (d *dialect) room(mtu int) int {
	const maxPacket = 1<<16 - 1
	routerAlertLen := [inet.Families]int{4, 8}[d.family]
	return min(mtu, maxPacket) - d.family.HeaderLen() - routerAlertLen
}
