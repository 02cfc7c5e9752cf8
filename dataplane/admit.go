package dataplane

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/ring"
)

const (
	etherLen  = 14
	minFrame  = 60 // without the frame check sequence
	ipv4Len   = 20
	ipv6Len   = 40
	udpLen    = 8
	etherIPv4 = 0x0800
	etherIPv6 = 0x86dd

	// maxTrailer bounds what a frame has behind its packet; less than nothing wraps
	// around. In zero-copy mode a ring that fills amid a jumbo frame leaves its
	// first pieces to be joined with the next frame, and this refuses the result.
	maxTrailer = 256

	dontFragment   = 0x4000
	moreFragments  = 0x2000
	fragmentOffset = 0x1fff
)

var be = binary.BigEndian

// admit validates some packets and makes the changes that all their copies
// share: the TTL, the header checksum, the group's MAC address and an unfinished
// UDP checksum. Those that may be forwarded become the batch.
func (in *input) admit(received []ring.Desc, b *batch) {
	b.rx, b.len = in.rx, 0
	for _, d := range received {
		in.tally.rxBytes.add(int(d.Len))
		why := dropMalformed
		switch h, flow := in.rx.Head(d), &b.flows[b.len%batchSize]; {
		case d.Len < etherLen+ipv4Len:
		case h[0]&1 == 0 && inet.MAC(h[:]) != in.mac:
			why = dropOtherHost
		case be.Uint16(h[12:]) == etherIPv4:
			d, why = in.admit4(h, d, flow)
		case be.Uint16(h[12:]) == etherIPv6:
			d, why = in.admit6(h, d, flow)
		}
		if why == notDropped && in.boundary != nil {
			why = in.boundary.inbound(in.rx.Bytes(d))
		}
		if why != notDropped {
			in.tally.drops[why].add(1)
			continue
		}
		b.packets[b.len%batchSize] = d
		b.len++
	}
	in.tally.rxPackets.add(len(received))
}

// admit4 and admit6 return the packet without its padding.
func (in *input) admit4(h *ring.Head, d ring.Desc, flow *mfib.Flow) (ring.Desc, Drop) {
	ip := h[etherLen:]
	header, total := uint32(ip[0]&0x0f)*4, uint32(be.Uint16(ip[2:]))
	source, group := be.Uint32(ip[12:]), be.Uint32(ip[16:])
	if ip[0]>>4 != 4 || header < ipv4Len || total < header || d.Len-etherLen-total > maxTrailer || group>>28 != 0xe {
		return d, dropMalformed
	}
	d.Len = etherLen + total
	sum := inet.Sum(be.Uint32(ip[0:])) + inet.Sum(be.Uint32(ip[4:])) + inet.Sum(be.Uint32(ip[8:])) + inet.Sum(source) + inet.Sum(group)
	if header > ipv4Len {
		sum = sum.Add(in.rx.Bytes(d)[etherLen+ipv4Len : etherLen+header])
	}
	switch {
	case sum%0xffff != 0: // folding keeps the remainder
		return d, dropChecksum
	case !routableSource4(source):
		return d, dropBadSource
	case ip[8] <= 1:
		return d, dropTTL
	}

	checksum := uint32(be.Uint16(ip[10:])) + 0x0100 // RFC 1624, for a TTL less by one
	ip[8]--
	be.PutUint16(ip[10:], uint16(checksum+(checksum+1)>>16))
	be.PutUint16(h[0:], 0x0100)
	be.PutUint32(h[2:], 0x5e000000|group&0x7fffff)
	*flow = mfib.Flow4(source, group)
	if in.finishChecksums && inet.Protocol(ip[9]) == inet.UDP && be.Uint16(ip[6:])&(moreFragments|fragmentOffset) == 0 {
		in.finishUDP(ip[12:20], in.rx.Bytes(d)[etherLen+header:])
	}
	return d, notDropped
}

// routableSource4 applies RFC 1812 5.3.7 and RFC 3927 2.7.
func routableSource4(source uint32) bool {
	first := source >> 24
	return first != 0 && first != 127 && first < 224 && source>>16 != 169<<8|254
}

func (in *input) admit6(h *ring.Head, d ring.Desc, flow *mfib.Flow) (ring.Desc, Drop) {
	ip := h[etherLen:]
	total := ipv6Len + uint32(be.Uint16(ip[4:]))
	source, group := (*[16]byte)(ip[8:]), (*[16]byte)(ip[24:])
	switch {
	case d.Len-etherLen-total > maxTrailer || ip[0]>>4 != 6 || group[0] != 0xff:
		return d, dropMalformed
	case !routableSource6(source):
		return d, dropBadSource
	case ip[7] <= 1:
		return d, dropTTL
	}

	d.Len = etherLen + total
	ip[7]--
	be.PutUint16(h[0:], 0x3333)
	be.PutUint32(h[2:], be.Uint32(group[12:]))
	*flow = mfib.Flow6(source, group)
	if in.finishChecksums {
		in.finishUDP(ip[8:ipv6Len], udpOf6(in.rx.Bytes(d)[etherLen:]))
	}
	return d, notDropped
}

// udpOf6 returns the whole UDP datagram behind a packet's options (RFC 8200
// 4.3, 4.6), or nil. Whoever fragments a datagram finishes its checksum first.
func udpOf6(ip []byte) []byte {
	next, rest := ip[6], ip[ipv6Len:]
	for (next == unix.IPPROTO_HOPOPTS || next == unix.IPPROTO_DSTOPTS) && len(rest) >= 2 {
		next, rest = rest[0], rest[min(8+8*int(rest[1]), len(rest)):]
	}
	if inet.Protocol(next) != inet.UDP {
		return nil
	}
	return rest
}

// routableSource6 applies RFC 4291 2.5.2, 2.5.3, 2.5.6 and 2.7.
func routableSource6(source *[16]byte) bool {
	hi := be.Uint64(source[:])
	return hi != 0 && hi>>56 != 0xff && hi>>54 != 0xfe80>>6
}

// finishUDP completes a checksum that a sender on this machine left to a NIC
// which the packet never crossed. The field then holds just the sum of the
// pseudo-header. Any other value, right or wrong, stays as it is.
func (in *input) finishUDP(addresses, udp []byte) {
	if len(udp) < udpLen {
		return
	}
	pseudo := (inet.Sum(inet.UDP) + inet.Sum(len(udp))).Add(addresses)
	if be.Uint16(udp[6:]) != pseudo.Fold() {
		return
	}
	sum := inet.Sum(0).Add(udp).Checksum()
	if sum == 0 {
		sum = 0xffff // RFC 768: zero means none
	}
	be.PutUint16(udp[6:], sum)
	in.tally.checksums.add(1)
}
