package scenario

import (
	"cmp"
	"net/netip"
	"strings"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/table"
	"ramify/pim/status"
)

func (t *run) showAddresses() {
	t.do(func() error {
		rows := table.New(t.Out, "LINK", "IPV4", "IPV6", "NODES")
		for _, link := range t.Links {
			var nodes []string
			for _, p := range link.Ports {
				address := p.Addr(inet.IPv4).String()
				nodes = append(nodes, p.Node.Name+" "+address[strings.LastIndexByte(address, '.'):])
			}
			rows.Row(link.Name, link.Subnet(inet.IPv4).String(), link.Subnet(inet.IPv6).String(), strings.Join(nodes, ", "))
		}
		return rows.Close()
	})
}

// owner names the node that speaks PIM from an address.
func (t *run) owner(a netip.Addr) string {
	for _, n := range t.Nodes {
		for _, p := range n.Ports {
			if a.IsValid() && p.Primary(inet.FamilyOf(a)) == a {
				return n.Name
			}
		}
	}
	return ""
}

// showTree prints the routes of a group in each router that runs.
func (t *run) showTree(group netip.Addr) {
	t.do(func() error {
		rows := table.New(t.Out, "ROUTER", "ROUTE", "UPSTREAM", "ACCEPTS FROM", "SENDS TO")
		for _, r := range t.routers {
			for _, route := range routesOf(r, group) {
				source := "*"
				if route.Source.IsValid() {
					source = route.Source.String()
				}
				groups := strings.TrimSuffix(strings.TrimSuffix(route.Groups.String(), "/32"), "/128")
				rows.Row(r.Node.Name, "("+source+", "+groups+")", cmp.Or(t.owner(route.Upstream), "-"),
					strings.Join(route.Accept, ","), strings.Join(route.Out, ","))
			}
		}
		return rows.Close()
	})
}

// routesOf returns a group's own routes, or else that of its range.
func routesOf(r *lab.Router, group netip.Addr) (routes []status.Route) {
	var ranges []status.Route
	for _, route := range lab.Show(r, api.Routes) {
		switch {
		case !route.Groups.Contains(group):
		case route.Groups.IsSingleIP():
			routes = append(routes, route)
		default:
			ranges = append(ranges, route)
		}
	}
	if len(routes) == 0 {
		return ranges
	}
	return routes
}
