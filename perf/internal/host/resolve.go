package host

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/packet"
)

var be = binary.BigEndian

// ARP, RFC 826.
const (
	etherARP             = 0x0806
	arpLen               = 28
	arpRequest, arpReply = 1, 2
)

// arpStart is the hardware and protocol types and sizes, and half the operation.
var arpStart = []byte{0, 1, 8, 0, 6, 4, 0}

// Neighbour discovery, RFC 4861 4.3 and 4.4.
const (
	solicitation, advertisement = 135, 136
	discoveryLen                = 24
	discoveryTTL                = 255
	solicited, override         = 0x40, 0x20
)

// Resolve returns the MAC address of a neighbour.
func (h *Host) Resolve(ctx context.Context, a netip.Addr) (inet.MAC, error) {
	const tries, looks, pause = 5, 100, 10 * time.Millisecond
	for n := 0; n < tries*looks && ctx.Err() == nil; n++ {
		h.mu.Lock()
		mac := h.macs[a]
		if h.macs[a] = mac; n%looks == 0 {
			h.solicit(a)
		}
		h.mu.Unlock()
		if mac != (inet.MAC{}) {
			return mac, nil
		}
		time.Sleep(pause)
	}
	return inet.MAC{}, fmt.Errorf("%s: %v does not answer; check the address and the link", h.port.Name, a)
}

func (h *Host) solicit(a netip.Addr) {
	if a.Is4() {
		h.sendARP(arpRequest, h.speaker, inet.MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, a)
		return
	}
	b := a.As16()
	to := netip.AddrFrom16([16]byte{0xff, 2, 11: 1, 0xff, b[13], b[14], b[15]}) // RFC 4291 2.7.1
	h.sendDiscovery(solicitation, 0, a, h.speaker, inet.GroupMAC(to), to)
}

func (h *Host) learn(a netip.Addr, mac inet.MAC) {
	if _, asked := h.macs[a]; asked {
		h.macs[a] = mac
	}
}

func (h *Host) hearARP(b []byte) {
	if len(b) < arpLen || !slices.Equal(b[:len(arpStart)], arpStart) {
		return
	}
	mac, sender, target := inet.MAC(b[8:]), netip.AddrFrom4([4]byte(b[14:])), netip.AddrFrom4([4]byte(b[24:]))
	h.learn(sender, mac)
	if b[len(arpStart)] == arpRequest && h.claims(target) {
		h.sendARP(arpReply, target, mac, sender)
	}
}

func (h *Host) sendARP(operation byte, from netip.Addr, toMAC inet.MAC, to netip.Addr) {
	ether := packet.Ether(toMAC, h.port.MAC, etherARP)
	h.send(slices.Concat(ether, arpStart, []byte{operation}, h.port.MAC[:], from.AsSlice(), toMAC[:], to.AsSlice()))
}

func (h *Host) hearDiscovery(from inet.MAC, d inet.Datagram) {
	b := d.Payload
	if !d.Source.Is6() || d.Protocol != inet.ICMPv6 || d.TTL != discoveryTTL || len(b) < discoveryLen ||
		inet.PseudoHeader(d.Source, d.Destination, inet.ICMPv6, len(b)).Add(b).Checksum() != 0 {
		return
	}
	switch target := netip.AddrFrom16([16]byte(b[8:])); {
	case b[0] == advertisement:
		h.learn(target, from)
	case b[0] == solicitation && h.claims(target) && !d.Source.IsUnspecified(): // an address's real owner may take it
		h.sendDiscovery(advertisement, solicited|override, target, target, from, d.Source)
	}
}

func (h *Host) sendDiscovery(kind, flags byte, target, from netip.Addr, toMAC inet.MAC, to netip.Addr) {
	linkAddress := []byte{1 + kind - solicitation, 1} // the source's in a solicitation, else the target's
	b := slices.Concat([]byte{kind, 0, 0, 0, flags, 0, 0, 0}, target.AsSlice(), linkAddress, h.port.MAC[:])
	be.PutUint16(b[2:], inet.PseudoHeader(from, to, inet.ICMPv6, len(b)).Add(b).Checksum())
	h.send(packet.Headers{To: toMAC, From: h.port.MAC, Source: from, Destination: to, Protocol: inet.ICMPv6, TTL: discoveryTTL}.Frame(b))
}
