package sim

import (
	"net/netip"

	"ramify/pim"
)

// send is a router's pim.Env.Send.
func (r *Router) send(p pim.Packet) {
	switch {
	case p.Iface != pim.Routed && r.Ports[p.Iface].Blocked:
	case p.Iface != pim.Routed:
		p.SourceMAC = r.Ports[p.Iface].MAC
		r.Ports[p.Iface].Segment.transmit(r.Name, p)
	case r.Route(p.Destination).Local:
		r.net.after(0, func() { r.receive(p) })
	default:
		r.relay(r.Name, p)
	}
}

// relay moves a unicast packet one hop along the router's own route.
func (r *Router) relay(sender string, p pim.Packet) {
	route := r.Route(p.Destination)
	for _, out := range r.Ports {
		if out.Segment.Name != route.Interface || !out.Live() {
			continue
		}
		next := out.Segment.portOf(route.Gateway, p.Destination)
		if !out.Segment.passes(sender, p) || next == nil || r.net.loses() {
			return
		}
		r.net.after(latency, func() {
			if next.Router.Route(p.Destination).Local {
				next.receive(p)
			} else if p.TTL--; p.TTL > 0 && next.Live() {
				next.Router.relay(sender, p)
			}
		})
	}
}

// portOf returns the port that has the first valid one of the addresses, or nil.
func (s *Segment) portOf(gateway, destination netip.Addr) *Port {
	if !gateway.IsValid() {
		gateway = destination
	}
	for _, p := range s.Ports {
		if p.Primary == gateway || p.Addr == gateway {
			return p
		}
	}
	return nil
}
