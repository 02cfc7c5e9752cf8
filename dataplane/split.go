package dataplane

import (
	"cmp"
	"math/rand/v2"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// The kernel may hold several datagrams as one packet: those that a sender has left
// for a NIC to split (GSO), those that it has merged on arrival (GRO), and fragments that
// it has put together for conntrack or a macvlan. This file undoes that.

// A merge is how the kernel describes such a packet: struct virtio_net_hdr.
type merge struct {
	flags, kind                   uint8
	_, segmentSize                uint16
	checksumStart, checksumOffset uint16
}

const (
	fragmentHeaderLen = 8
	leastMTU6         = 1280
)

// split gives emit the packets that were sent, in the order that they were. Each lasts
// until the next. It reports false if it cannot tell what they were.
func split(ip []byte, m merge, mtu int, scratch []byte, emit func(packet []byte)) bool {
	d, ok := inet.Parse(ip)
	if ok {
		ip = withoutPadding(ip)
	}
	switch {
	case m.kind != unix.VIRTIO_NET_HDR_GSO_NONE:
		udp := len(ip) - len(d.Payload)
		inner := m.flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 && int(m.checksumStart) != etherLen+udp // it is a tunnel's
		if !ok || d.Missing > 0 || d.Offset > 0 || d.Protocol != inet.UDP || len(d.Payload) < udpLen || m.kind != unix.VIRTIO_NET_HDR_GSO_UDP_L4 || m.segmentSize == 0 || inner {
			return false
		}
		segment(ip[:udp+udpLen], d, int(m.segmentSize), scratch, emit)
	case !ok || len(ip) <= mtu || d.Missing > 0 || d.Offset > 0 || d.More || len(d.Payload) == 0:
		emit(ip)
	case d.Source.Is6():
		refragment6(ip, scratch, emit)
	case !fragmentsOf(ip, mtu).more():
		emit(ip)
	default:
		for f := fragmentsOf(ip, mtu); f.more(); {
			emit(f.next(scratch))
		}
	}
	return true
}

// segment makes a UDP datagram of each part of a payload.
func segment(headers []byte, d inet.Datagram, size int, scratch []byte, emit func([]byte)) {
	payload := d.Payload[udpLen:]
	for n := 0; n*size < len(payload); n++ {
		ip := append(append(scratch[:0], headers...), payload[n*size:min((n+1)*size, len(payload))]...)
		udp := ip[len(headers)-udpLen:]
		if d.Source.Is4() {
			be.PutUint16(ip[4:], be.Uint16(ip[4:])+uint16(n))
			finishHeader4(ip)
		} else {
			be.PutUint16(ip[4:], uint16(len(ip)-ipv6Len))
		}
		be.PutUint32(udp[4:], uint32(len(udp))<<16)
		be.PutUint16(udp[6:], cmp.Or(inet.PseudoHeader(d.Source, d.Destination, inet.UDP, len(udp)).Add(udp).Checksum(), 0xffff))
		emit(ip)
	}
}

// refragment6 cuts a reassembled packet up again (RFC 8200 4.5). The size of its
// fragments is lost, so these fit every link.
func refragment6(ip, scratch []byte, emit func([]byte)) {
	nextAt, common := 6, ipv6Len
	if ip[nextAt] == unix.IPPROTO_HOPOPTS {
		nextAt, common = ipv6Len, ipv6Len+8+8*int(ip[ipv6Len+1])
	}
	room, id := (leastMTU6-common-fragmentHeaderLen)&^7, rand.Uint32()
	if room <= 0 {
		emit(ip)
		return
	}
	for offset, rest := 0, ip[common:]; offset < len(rest); offset += room {
		field := uint16(offset)
		if offset+room < len(rest) {
			field |= 1
		}
		out := append(append(scratch[:0], ip[:common]...), ip[nextAt], 0)
		out = append(be.AppendUint32(be.AppendUint16(out, field), id), rest[offset:min(offset+room, len(rest))]...)
		out[nextAt] = unix.IPPROTO_FRAGMENT
		be.PutUint16(out[4:], uint16(len(out)-ipv6Len))
		emit(out)
	}
}
