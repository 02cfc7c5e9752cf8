// Package xdptest has what the tests of the packet path share: frames that
// gopacket builds, as an oracle, and changes to a lab's devices and threads.
package xdptest

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"ramify/internal/packet/inet"
)

// A Packet describes an Ethernet frame of either family.
type Packet struct {
	From, To       inet.MAC
	VLAN           uint16 // 0 for no tag
	Source, Group  netip.Addr
	TTL            uint8
	Protocol       inet.Protocol
	SourcePort     uint16 // of UDP
	Payload        []byte // of UDP, or of IP for other protocols and for fragments
	ID             uint16
	Flags          layers.IPv4Flag
	FragmentOffset uint16 // in units of 8 bytes
	Options        []layers.IPv4Option
	Extensions     []layers.IPProtocol // IPv6 option headers, each 16 bytes of padding
}

// To returns a UDP datagram that a router may forward.
func To(group string) Packet {
	g := netip.MustParseAddr(group)
	source := netip.MustParseAddr([inet.Families]string{"192.0.2.1", "2001:db8::1"}[inet.FamilyOf(g)])
	return Packet{
		From: inet.MAC{2, 0xaa, 0, 0, 0, 1}, To: inet.GroupMAC(g),
		Source: source, Group: g, TTL: 8, Protocol: inet.UDP, SourcePort: 4000,
	}.Numbered(0, 32)
}

// Control returns a link-local message of a protocol.
func Control(protocol inet.Protocol, group string) Packet {
	p := To(group)
	p.Protocol, p.TTL = protocol, 1
	return p
}

// With returns the packet after a change.
func (p Packet) With(change func(*Packet)) Packet {
	change(&p)
	return p
}

// Numbered returns the packet with a payload of some size that ends in n.
func (p Packet) Numbered(n, size int) Packet {
	p.Payload = make([]byte, size)
	for i := range p.Payload {
		p.Payload[i] = byte(i%251 + 1)
	}
	binary.BigEndian.PutUint32(p.Payload[size-4:], uint32(n))
	return p
}

// Number returns the number of a Numbered frame that needed no padding.
func Number(frame []byte) int { return int(binary.BigEndian.Uint32(frame[len(frame)-4:])) }

// Frame returns the frame, with correct lengths and checksums, padded to 60 bytes.
func (p Packet) Frame() []byte {
	ether := &layers.Ethernet{SrcMAC: p.From[:], DstMAC: p.To[:]}
	ether.EthernetType = [inet.Families]layers.EthernetType{layers.EthernetTypeIPv4, layers.EthernetTypeIPv6}[inet.FamilyOf(p.Group)]
	stack := []gopacket.SerializableLayer{ether}
	if p.VLAN != 0 {
		stack = append(stack, &layers.Dot1Q{VLANIdentifier: p.VLAN, Type: ether.EthernetType})
		ether.EthernetType = layers.EthernetTypeDot1Q
	}
	ip, extensions := p.network()
	stack = append(stack, ip, extensions)
	var err error
	if p.Protocol == inet.UDP && p.Flags&layers.IPv4MoreFragments == 0 && p.FragmentOffset == 0 {
		udp := &layers.UDP{SrcPort: layers.UDPPort(p.SourcePort), DstPort: 4001}
		err = udp.SetNetworkLayerForChecksum(ip)
		stack = append(stack, udp)
	}
	buffer := gopacket.NewSerializeBuffer()
	if err == nil {
		options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
		err = gopacket.SerializeLayers(buffer, options, append(stack, gopacket.Payload(p.Payload))...)
	}
	if err != nil {
		panic(err) // the test describes a packet that cannot exist
	}
	return buffer.Bytes()
}

type networkLayer interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

func (p Packet) network() (ip networkLayer, extensions gopacket.Payload) {
	source, group, next := p.Source.AsSlice(), p.Group.AsSlice(), layers.IPProtocol(p.Protocol)
	if p.Group.Is4() {
		return &layers.IPv4{
			Version: 4, SrcIP: source, DstIP: group, TTL: p.TTL, Protocol: next,
			Id: p.ID, Flags: p.Flags, FragOffset: p.FragmentOffset, Options: p.Options,
		}, nil
	}
	for _, header := range slices.Backward(p.Extensions) {
		const padN = 1
		extensions, next = append([]byte{byte(next), 1, padN, 12, 15: 0}, extensions...), header
	}
	return &layers.IPv6{Version: 6, SrcIP: source, DstIP: group, HopLimit: p.TTL, NextHeader: next}, extensions
}
