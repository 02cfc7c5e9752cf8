package lab

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// hopCost is the metric that RouteAll gives each router on the way.
const hopCost = 10

// RouteAll does the work of a unicast routing protocol, once. Each node with
// several links gets its Loopback addresses and forwards, and every node gets
// a shortest route to each of those and to each subnet.
func (l *Lab) RouteAll() error {
	var errs []error
	for _, n := range l.Nodes {
		if n.forwards() {
			errs = append(errs, n.Forward())
		}
	}
	for _, n := range l.Nodes {
		if errs = append(errs, n.routeOutward()); len(n.Ports) == 1 {
			// Programs that name no interface need a route to send to a group in IPv4.
			errs = append(errs, n.Netlink.RouteReplace(&netlink.Route{Dst: ipNet(netip.MustParsePrefix("224.0.0.0/4")), LinkIndex: n.Ports[0].Index}))
		}
	}
	return errors.Join(errs...)
}

func (n *Node) forwards() bool { return len(n.Ports) > 1 }

// Forward makes the node a unicast router, with its Loopback addresses.
func (n *Node) Forward() error {
	return errors.Join(
		n.Sysctl("ipv4/ip_forward", "1"), n.Sysctl("ipv6/conf/all/forwarding", "1"),
		n.AddLoopback(n.Loopback(inet.IPv4)), n.AddLoopback(n.Loopback(inet.IPv6)))
}

// routeOutward walks the lab breadth first.
func (n *Node) routeOutward() error {
	type hop struct {
		node   *Node
		via    *Port // the neighbour of n that leads here
		metric int
	}
	var errs []error
	seenNodes, seenLinks := map[*Node]bool{n: true}, map[*Link]bool{}
	for queue := []hop{{node: n}}; len(queue) > 0; queue = queue[1:] {
		at := queue[0]
		route := func(to netip.Prefix) {
			if at.via != nil {
				errs = append(errs, n.AddRoute(to, at.via, at.metric))
			}
		}
		for _, f := range families {
			route(netip.PrefixFrom(at.node.Loopback(f), at.node.Loopback(f).BitLen()))
		}
		for _, port := range at.node.Ports {
			if seenLinks[port.Link] {
				continue
			}
			seenLinks[port.Link] = true
			for _, f := range families {
				route(port.Link.Subnet(f))
			}
			for _, peer := range port.Link.Ports {
				if next := (hop{peer.Node, at.via, at.metric + hopCost}); !seenNodes[peer.Node] && peer.Node.forwards() {
					if seenNodes[peer.Node] = true; next.via == nil {
						next.via = peer
					}
					queue = append(queue, next)
				}
			}
		}
	}
	return errors.Join(errs...)
}

// AddRoute adds a static route through a neighbour's port. Of the routes to a
// prefix, the lowest metric wins.
func (n *Node) AddRoute(to netip.Prefix, via *Port, metric int) error {
	if err := n.Netlink.RouteReplace(n.route(to, via, metric)); err != nil {
		return fmt.Errorf("%s: adding a route to %v: %w", n.Name, to, err)
	}
	return nil
}

// DeleteRoute undoes AddRoute.
func (n *Node) DeleteRoute(to netip.Prefix, via *Port, metric int) error {
	if err := n.Netlink.RouteDel(n.route(to, via, metric)); err != nil {
		return fmt.Errorf("%s: deleting the route to %v: %w", n.Name, to, err)
	}
	return nil
}

func (n *Node) route(to netip.Prefix, via *Port, metric int) *netlink.Route {
	return &netlink.Route{
		Dst: ipNet(to), Gw: via.Primary(inet.FamilyOf(to.Addr())).AsSlice(), LinkIndex: n.Port(via.Link.Name).Index,
		Priority: metric, Protocol: unix.RTPROT_STATIC,
	}
}
