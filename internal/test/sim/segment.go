package sim

import (
	"net/netip"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

// A Segment is a link: a LAN, or with two stations a point-to-point one.
type Segment struct {
	Name   string
	Subnet netip.Prefix
	Ports  []*Port
	Hosts  []*Host

	net    *Network
	number int
}

// AddSegment adds an empty segment.
func (n *Network) AddSegment(name string) *Segment {
	s := &Segment{Name: name, net: n, number: len(n.Segments) + 1}
	s.Subnet = netip.PrefixFrom(n.Addr(s.number, 0), [inet.Families]int{24, 64}[n.Family])
	n.Segments = append(n.Segments, s)
	return s
}

// Phantom returns an address on the segment that no station has.
func (s *Segment) Phantom() netip.Addr { return s.net.Addr(s.number, 254) }

// A station is something with an address on a segment.
type station struct {
	Segment *Segment
	Addr    netip.Addr
	// Primary is the source of its control packets: link-local in IPv6.
	Primary netip.Addr
	MAC     inet.MAC
}

func (s *Segment) nextStation() station {
	number := len(s.Ports) + len(s.Hosts) + 1
	st := station{s, s.net.Addr(s.number, number), s.net.Addr(s.number, number), inet.MAC{2, 5: byte(number)}}
	if s.net.Family == inet.IPv6 {
		st.Primary = netip.AddrFrom16([16]byte{0xfe, 0x80, 15: byte(number)})
	}
	return st
}

// Owner returns the name of the station with an address, or else the address.
func (s *Segment) Owner(a netip.Addr) string {
	for _, p := range s.Ports {
		if p.Primary == a || p.Addr == a {
			return p.Router.Name
		}
	}
	return a.String()
}

// passes shows a control packet to the network's hooks, which may drop it.
func (s *Segment) passes(from string, p pim.Packet) bool {
	if s.net.Observe != nil {
		s.net.Observe(from, s, p)
	}
	return s.net.Drop == nil || !s.net.Drop(from, s, p)
}

// transmit carries a control packet to the other stations that it is for.
func (s *Segment) transmit(from string, p pim.Packet) {
	if !s.passes(from, p) {
		return
	}
	n, to := s.net, p.Destination
	if to.IsMulticast() {
		p.MAC = inet.GroupMAC(to)
	}
	arrives := func(st station) bool {
		return st.Primary != p.Source && (to.IsMulticast() || to == st.Primary || to == st.Addr) && !n.loses()
	}
	for _, port := range s.Ports {
		if arrives(port.station) {
			n.after(latency, func() { port.receive(p) })
		}
	}
	for _, h := range s.Hosts {
		if p.Protocol != pim.PIM && arrives(h.station) {
			n.after(latency, func() { h.receive(p) })
		}
	}
}
