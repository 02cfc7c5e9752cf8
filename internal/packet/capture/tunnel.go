package capture

import (
	"encoding/binary"
	"math/bits"

	"ramify/internal/packet/inet"
)

var be = binary.BigEndian

// Inner returns the IP packet that a datagram of GRE, ERSPAN or VXLAN carries, or nil.
func Inner(d inet.Datagram) []byte {
	const gre, vxlanPort, linuxVXLANPort, udpAndVXLAN = 47, 4789, 8472, 16
	switch b := d.Payload; {
	case d.Offset > 0:
	case d.Protocol == gre && len(b) >= 4:
		return inGRE(b)
	case d.Protocol == inet.UDP && len(b) >= udpAndVXLAN && (be.Uint16(b[2:]) == vxlanPort || be.Uint16(b[2:]) == linuxVXLANPort):
		return inEthernet(b[udpAndVXLAN:])
	}
	return nil
}

func inEthernet(frame []byte) []byte { return afterEtherType(frame, 12, 14) }

func skip(b []byte, n int) []byte { return b[min(n, len(b)):] }

// inGRE follows RFC 2784, RFC 2890 and draft-foschiano-erspan.
func inGRE(b []byte) []byte {
	const (
		checksum, key, sequence      = 0x80, 0x20, 0x10
		bridged, erspan, erspanThree = 0x6558, 0x88be, 0x22eb
	)
	length := 4 + 4*bits.OnesCount8(b[0]&(checksum|key|sequence))
	switch rest, kind := skip(b, length), be.Uint16(b[2:]); {
	case kind == bridged, kind == erspan && b[0]&sequence == 0: // type I has no header
		return inEthernet(rest)
	case kind == erspan:
		return inEthernet(skip(rest, 8))
	case kind == erspanThree && len(rest) >= 12:
		return inEthernet(skip(rest, 12+8*int(rest[11]&1))) // with or without the platform's part
	}
	return afterEtherType(b, 2, length)
}
