package decode

import (
	"fmt"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/internal/packet/mtrace"
)

// Other protocols borrow IGMP's protocol number and header. They are named and
// their checksum is verified, but only the fields of mtrace are read.

const (
	igmpHeaderLen = 8
	igmpTypePIMv1 = 0x14
	pimV1Register = 1
)

var igmpGuests = map[uint8]string{
	0x13: "dvmrp",
	0x1e: "mtrace-response",
	0x1f: "mtrace-query",
	0x30: "mrd-advertisement", // RFC 4286
	0x31: "mrd-solicitation",
	0x32: "mrd-termination",
	0xfc: "rgmp-leave", // RFC 3488
	0xfd: "rgmp-join",
	0xfe: "rgmp-bye",
	0xff: "rgmp-hello",
}

// pimV1Types is indexed by the second byte of the header.
var pimV1Types = [...]string{
	"query", "register", "register-stop", "join-prune", "rp-reachable", "assert", "graft", "graft-ack", "mode",
}

func (r *record) readIGMP(d inet.Datagram) error {
	b := d.Payload
	switch {
	case len(b) < 4:
		return r.readMembership(d)
	case b[0] == igmpTypePIMv1:
		// The prefix keeps a filter on "type" from mistaking it for PIMv2.
		r.Protocol, r.Version, r.Type = protocolPIM, 1, fmt.Sprint("v1-type-", b[1])
		if int(b[1]) < len(pimV1Types) {
			r.Type = "v1-" + pimV1Types[b[1]]
		}
		if b[1] == pimV1Register && verify(b[:min(len(b), igmpHeaderLen)]) == nil {
			return nil // as in PIMv2, the checksum need not cover the data packet
		}
	case mtrace.Is(b):
		r.Type = igmpGuests[b[0]]
		return r.readMtrace(b)
	case igmpGuests[b[0]] != "":
		r.Type = igmpGuests[b[0]]
	default:
		return r.readMembership(d)
	}
	return verify(b)
}

func verify(message []byte) error {
	if inet.Sum(0).Add(message).Checksum() != 0 {
		return gmp.ErrChecksum
	}
	return nil
}
