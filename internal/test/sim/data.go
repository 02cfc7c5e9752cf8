package sim

import (
	"encoding/binary"
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
)

// A Delivery is what has become of one datagram so far.
type Delivery struct {
	// Copies says how often it crossed each segment, where every host saw it.
	Copies map[*Segment]int
	// Unicasts says how often it did so to one router's MAC address instead.
	Unicasts map[*Segment]int
	// Looped says that it was still travelling when its TTL ran out.
	Looped bool
	copies int
}

const (
	dataTTL    = 64
	mostCopies = 10_000 // of one datagram, before it counts as a storm

	// signalLatency is the time that a worker's signal takes to reach the engine.
	signalLatency = 100 * time.Microsecond
)

// Send sends a datagram. It crosses forwarding tables at once; where an engine
// holds it or sends it in a Register, it goes on as time passes.
func (h *Host) Send(group netip.Addr) *Delivery {
	n, d := h.Segment.net, &Delivery{Copies: map[*Segment]int{}, Unicasts: map[*Segment]int{}}
	header := inet.Datagram{Source: h.Addr, Destination: group, Protocol: inet.UDP, TTL: dataTTL}
	packet := binary.BigEndian.AppendUint64(header.Header(8), uint64(len(n.deliveries)))
	n.deliveries = append(n.deliveries, d)
	h.Segment.carry(nil, everyone, packet)
	return d
}

// everyone stands for the MAC address of a group.
var everyone inet.MAC

// carry takes a datagram across the segment and on through its routers.
func (s *Segment) carry(sender *Port, to inet.MAC, packet []byte) {
	d := s.net.deliveries[binary.BigEndian.Uint64(packet[len(packet)-8:])]
	next := inet.Hop(packet)
	if d.copies++; next == nil || d.copies > mostCopies {
		d.Looped = true
		return
	}
	if to == everyone {
		d.Copies[s]++
	} else {
		d.Unicasts[s]++
	}
	for _, in := range s.Ports {
		if in != sender && in.Live() && !in.Blocked && in.leased() && (to == everyone || to == in.MAC) {
			in.forward(next)
		}
	}
}

func (r *Router) transmit(out mfib.Set, packet []byte) {
	for oif := range out.All() {
		r.Ports[oif].transmit(everyone, packet)
	}
}

func (p *Port) transmit(to inet.MAC, packet []byte) {
	if p.Up && !p.Blocked && p.leased() && !p.bounds(packet) {
		p.Segment.carry(p, to, packet)
	}
}

func (p *Port) bounds(packet []byte) bool {
	source, group := inet.Addresses(packet, p.Segment.net.Family)
	settings := &p.Router.Config.Interfaces[p.iface]
	return inet.Covers(settings.Boundary, group) || inet.Covers(settings.SourceBoundary, source)
}

// forward does what a worker does with a packet that arrives on the port.
func (p *Port) forward(packet []byte) {
	v, option, up := p.judge(packet)
	if !v.Accepted {
		return
	}
	if up.Next.IsValid() {
		named, _ := option.Rewrite(nil, packet, up.Next) // the header has no other option
		p.Router.Ports[up.Iface].transmit(up.MAC, named)
	}
	if option.Upstream.IsValid() {
		packet, _ = option.Rewrite(nil, packet, netip.Addr{})
	}
	p.Router.transmit(v.Out, packet)
}

// judge counts a packet and raises its signal. Only a UMP tree reads its option.
func (p *Port) judge(packet []byte) (v mfib.Verdict, option inet.UMP, up mfib.Climb) {
	r, n := p.Router, p.Segment.net
	source, group := inet.Addresses(packet, n.Family)
	flow, match := [1]mfib.Flow{mfib.FlowOf(source, group)}, [1]mfib.Match{}
	r.reader.Enter()
	defer r.reader.Exit()
	if r.reader.Lookup(flow[:], match[:]); !match[0].Found() || p.bounds(packet) {
		return v, option, up
	}
	if r.reader.Judge(match[0], p.iface, &v); v.Open {
		option, _ = inet.FindUMP(packet)
		up = r.reader.JudgeUMP(match[0], p.iface, source, option.Upstream, &v)
	}
	if v.Accepted {
		r.reader.Count(match[0], mtu)
	}
	raise := func(s mfib.Signal) {
		if s != mfib.Quiet && r.reader.Due(s, match[0], flow[0], p.iface, n.now) {
			r.Signals++
			data := pim.Data{Iface: p.iface, Signal: s, Accepted: v.Accepted && (s != mfib.Punt || !v.Out.Empty()), Packet: packet}
			n.after(signalLatency, func() { r.drive(func(now time.Time) { r.Engine.Data(now, data) }) })
		}
	}
	if raise(v.Signal); r.reader.Strays(match[0], flow[0], p.iface, inet.TTL(packet)) {
		raise(mfib.Stray)
	}
	return v, option, up
}
