package packet

import (
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// Dissect finds in a frame its IP packet, the bytes of its destination, and the start of a UDP
// datagram that follows the plain header. What the frame lacks is nil. It checks only lengths.
func Dissect(frame []byte) (ip, udp, destination []byte) {
	const fragmentOffset = 0x1fff
	if len(frame) < EtherLen+20 {
		return nil, nil, nil
	}
	switch ip = frame[EtherLen:]; be.Uint16(frame[EtherLen-2:]) {
	case unix.ETH_P_IP:
		if header := int(ip[0]&0x0f) * 4; inet.Protocol(ip[9]) == inet.UDP && be.Uint16(ip[6:])&fragmentOffset == 0 && header <= len(ip) {
			udp = ip[header:]
		}
		return ip, udp, ip[16:20]
	case unix.ETH_P_IPV6:
		if len(ip) < 40 {
			break
		}
		if inet.Protocol(ip[6]) == inet.UDP {
			udp = ip[40:]
		}
		return ip, udp, ip[24:40]
	}
	return nil, nil, nil
}

// IsMembership reports whether a packet from Dissect is IGMP or may be MLD, which can be sent
// to the group itself.
func IsMembership(ip []byte) bool {
	if ip[0]>>4 == 4 {
		return inet.Protocol(ip[9]) == inet.IGMP
	}
	return ip[6] == unix.IPPROTO_HOPOPTS && len(ip) > 40 && inet.Protocol(ip[40]) == inet.ICMPv6
}
