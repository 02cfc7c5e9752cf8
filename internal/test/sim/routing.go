package sim

import (
	"net/netip"
	"time"

	"ramify/pim"
)

// igpPreference is the metric preference of every route that is not connected.
const igpPreference = 110

// A topology is the network at one moment, as a link-state protocol knows it.
type topology struct {
	net    *Network
	costs  map[*Port]uint32 // of the ports that were live
	alive  map[*Router]bool
	routes map[netip.Addr]map[*Router]pim.Route // worked out on demand
}

func (n *Network) survey() *topology {
	t := &topology{n, map[*Port]uint32{}, map[*Router]bool{}, map[netip.Addr]map[*Router]pim.Route{}}
	for _, r := range n.Routers {
		t.alive[r] = r.Engine != nil
		for _, p := range r.Ports {
			if p.Live() {
				t.costs[p] = p.Cost
			}
		}
	}
	return t
}

// Reroute has unicast routing catch up with the network. Each router does so at
// its own moment within spread, so there may be unicast loops in between.
func (n *Network) Reroute(spread time.Duration) {
	t := n.survey()
	everywhere := netip.PrefixFrom(n.Addr(0, 0), 0).Masked()
	n.latest = t
	for _, r := range n.Routers {
		n.after(n.Within(spread), func() {
			if n.latest == t {
				r.routing = t
				r.drive(func(now time.Time) { r.Engine.RoutesChanged(now, everywhere) })
			}
		})
	}
}

// Route returns the router's unicast route to an address.
func (r *Router) Route(to netip.Addr) pim.Route { return r.routing.route(r, to) }

func (t *topology) route(from *Router, to netip.Addr) pim.Route {
	if t.routes[to] == nil {
		t.routes[to] = t.shortestPaths(to)
	}
	route := t.routes[to][from]
	if t.net.Skew != nil {
		t.net.Skew(from, to, &route)
	}
	return route
}

// shortestPaths relaxes outwards from the routers that have the address on a link.
func (t *topology) shortestPaths(to netip.Addr) map[*Router]pim.Route {
	routes := map[*Router]pim.Route{}
	var changed []*Router
	for _, r := range t.net.Routers {
		if (r.Loopback == to || r.Anycast == to) && t.alive[r] {
			routes[r], changed = pim.Route{Interface: "lo", Local: true}, append(changed, r)
		}
		for _, p := range r.Ports {
			if _, live := t.costs[p]; live && p.Segment.Subnet.Contains(to) {
				routes[r], changed = pim.Route{Interface: p.Segment.Name, Local: p.Addr == to}, append(changed, r)
			}
		}
	}
	for ; len(changed) > 0; changed = changed[1:] {
		for _, near := range changed[0].Ports {
			if _, live := t.costs[near]; !live {
				continue
			}
			for _, far := range near.Segment.Ports {
				cost, live := t.costs[far]
				metric := routes[near.Router].Metric + cost
				if old, known := routes[far.Router]; live && (!known || metric < old.Metric) {
					routes[far.Router] = pim.Route{Interface: far.Segment.Name, Gateway: near.Primary, Preference: igpPreference, Metric: metric}
					changed = append(changed, far.Router)
				}
			}
		}
	}
	return routes
}
