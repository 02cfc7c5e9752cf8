//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// What FRR shows, by interface and then by address where there are two keys.
type (
	frrInterfaces map[string]struct {
		DR netip.Addr `json:"drAddress"`
	}
	frrNeighbors map[string]map[netip.Addr]struct {
		DRPriority uint32
	}
)

func TestFRRForwardsBetweenHosts(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.Wire("a", "h1", "frr"), lab.LAN("b", "frr", "h2"))
	g := guest.Boot(t, l.Node("frr"))
	config := g.FRRInterfaces("ip pim", "ip igmp") + guest.FRRInterface("lo", "ip pim") +
		fmt.Sprintf("ip pim rp %v 224.0.0.0/4\n", g.Node.Loopback(inet.IPv4))

	// Each case has new daemons, and checks that they know of no other.
	for i, way := range [][2]string{{"h1", "h2"}, {"h2", "h1"}} {
		t.Run(way[0]+" to "+way[1], func(t *testing.T) {
			frr, group := g.StartFRR(t, config), labtest.Group(inet.IPv4, 1+i)
			s, r := labtest.Sender(t, l.Node(way[0]), group), labtest.Join(t, l.Node(way[1]), group)
			defer r.Leave()
			labtest.ExactlyOnce(t, s, r)

			routes := guest.Query[map[netip.Addr]map[string]struct{ IIF string }](t, frr, "show ip mroute")
			if len(routes) != 1 || routes[group][s.Source.String()].IIF != l.Node(way[0]).Ports[0].Link.Name {
				t.Errorf("FRR should have a route from %v to %v and no other group, and has %+v", s.Source, group, routes)
			}
		})
	}
}

func TestFRRAndRamifyAgreeOnTheDR(t *testing.T) {
	t.Parallel()
	// The lab numbers its nodes in this order, so FRR's address is in the middle.
	l := routed(t, lab.LAN("lan", "low", "frr", "high"))
	g := guest.Boot(t, l.Node("frr"))
	address := func(node string) netip.Addr { return l.Node(node).Port("lan").Addr(inet.IPv4) }
	withPriority := func(priority uint32) string {
		return g.FRRInterfaces("ip pim", "ip pim hello 1 30", fmt.Sprint("ip pim drpriority ", priority))
	}
	frr := g.StartFRR(t, withPriority(1))

	for _, c := range []struct {
		name         string
		ramify       string
		ours, theirs uint32
		dr           string
	}{
		{"FRR by address", "low", 7, 7, "frr"},
		{"Ramify by priority", "low", 8, 7, "low"},
		{"Ramify by address", "high", 9, 9, "high"},
		{"FRR by priority", "high", 9, 1 << 31, "frr"},
	} {
		t.Run(c.name, func(t *testing.T) {
			frr.Replace(t, withPriority(c.theirs))
			n := l.Node(c.ramify)
			r := labtest.Start(t, n, n.Interfaces(`hello_interval = "1s"`, fmt.Sprint("dr_priority = ", c.ours)))

			// Each is its own DR until it has heard the other, so wait for that first.
			labtest.AwaitRow(t, r, api.Neighbors, "FRR as a neighbour", func(n status.Neighbor) bool {
				return n.Address == address("frr") && n.DRPriority != nil && *n.DRPriority == c.theirs && !n.Bidir
			})
			guest.AwaitQuery(t, frr, "show ip pim neighbor", "Ramify as the only neighbour", func(all frrNeighbors) bool {
				return len(all["lan"]) == 1 && all["lan"][address(c.ramify)].DRPriority == c.ours
			})
			if got := lab.Show(r, api.Interfaces)[0].IPv4.DR; got != address(c.dr) {
				t.Errorf("Ramify's DR is %v, want %v", got, address(c.dr))
			}
			if got := guest.Query[frrInterfaces](t, frr, "show ip pim interface lan")["lan"].DR; got != address(c.dr) {
				t.Errorf("FRR's DR is %v, want %v", got, address(c.dr))
			}
		})
	}
}
