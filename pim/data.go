package pim

import (
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/tib"
)

// Data is a data packet that a route asked to hear of.
type Data struct {
	Iface    mfib.Iface
	Signal   mfib.Signal
	Accepted bool // the route has forwarded it; a Punt, if it had any output
	// Packet starts at the IP header and is as it would be forwarded, with its
	// TTL less by one. For a Notice or a Stray the fixed header will do.
	Packet []byte
}

// Data processes what the forwarding table has signalled. It reports whether a
// packet that was held or punted has gone on, natively or in a Register.
func (r *Router) Data(now time.Time, d Data) (sent bool) {
	family := inet.IPv4
	if len(d.Packet) > 0 && d.Packet[0]>>4 == 6 {
		family = inet.IPv6
	}
	if len(d.Packet) < family.HeaderLen() || d.Iface >= mfib.MaxIfaces {
		return false
	}
	r.at(now, func() {
		f := r.families[family]
		data := &tib.Data{Link: f.Link(d.Iface), Signal: d.Signal, Accepted: d.Accepted, TTL: inet.TTL(d.Packet)}
		if data.Link == nil {
			return
		}
		r.ports[d.Iface].endProbing()
		data.Source, data.Group = inet.Addresses(d.Packet, family)
		if d.Signal.HasPacket() {
			data.Packet = d.Packet
		}
		if f.settle(data.Group); d.Signal == mfib.Stray {
			f.bidir.Stray(data)
			return
		}
		for _, m := range f.modes {
			sent = m.Data(data) || sent
		}
	})
	return sent
}
