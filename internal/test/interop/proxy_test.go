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
)

func TestAProxyBelowFRR(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.Wire("top", "tv", "frr"), lab.Wire("wan", "frr", "r1"), lab.LAN("lan", "r1", "h1", "h2"))
	g := guest.Boot(t, l.Node("frr"))
	for _, version := range []int{3, 2} {
		t.Run(fmt.Sprint("IGMPv", version), func(t *testing.T) {
			r := labtest.Start(t, l.Node("r1"), `interface = [{name = "wan", proxy = true}, {name = "lan"}]`)
			frr := g.StartFRR(t, guest.FRRInterface("top", "ip pim")+guest.FRRInterface("lo", "ip pim")+
				guest.FRRInterface("wan", "ip pim", fmt.Sprint("ip igmp version ", version), "ip igmp")+fmt.Sprintf("ip pim rp %v 239.0.0.0/8\n", g.Node.Loopback(inet.IPv4)))
			guest.Await(t, "FRR's query", func() bool {
				_, heard := lab.Find(r, api.Interfaces, func(i api.Interface) bool {
					return i.Name == "wan" && i.IPv4.Querier.IsValid() && i.IPv4.Proxy == fmt.Sprint("IGMPv", version)
				})
				return heard
			})
			labtest.Zap(t, l.Node("tv"), l.Node("h1"), l.Node("h2"), inet.IPv4, 50)
			guest.AwaitQuery(t, frr, "show ip igmp groups", "only the channel that is still watched", func(links struct {
				Wan struct{ Groups []struct{ Group netip.Addr } }
			}) bool {
				return len(links.Wan.Groups) == 1 && links.Wan.Groups[0].Group == labtest.Group(inet.IPv4, 100)
			})
		})
	}
}
