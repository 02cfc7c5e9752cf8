//go:build interop

package interop

import (
	"fmt"
	"slices"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// FRR is the old router of case 7 in section 11 of the draft: between the RP, r1,
// and the border router r2.
func TestFRRBetweenUMPRouters(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "frr"), lab.Wire("c", "frr", "r2"), lab.Wire("d", "r2", "h2"))
	g, rp, group := guest.Boot(t, l.Node("frr")), l.Node("r1").Loopback(inet.IPv4), labtest.Group(inet.IPv4, 1)
	frr := g.StartFRR(t, g.FRRInterfaces("ip pim", "ip pim hello 1 30")+fmt.Sprintf("ip pim rp %v 239.0.0.0/8\n", rp))
	routers := map[string]*lab.Router{}
	for _, name := range []string{"r1", "r2"} {
		routers[name] = labtest.Start(t, l.Node(name), l.Node(name).Interfaces(`hello_interval = "1s"`)+labtest.Range(inet.IPv4, "bidir-ump", rp))
	}
	guest.AwaitQuery(t, frr, "show ip pim neighbor", "both routers as neighbours", func(all frrNeighbors) bool {
		return len(all["b"]) == 1 && len(all["c"]) == 1
	})

	above, below := labtest.Join(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group)
	labtest.ExactlyOnce(t, labtest.Sender(t, l.Node("h1"), group), below)
	s := labtest.Sender(t, l.Node("h2"), group)
	labtest.ExactlyOnce(t, s, above)
	labtest.AwaitRow(t, routers["r2"], api.Routes, "the border's flow", func(r status.Route) bool {
		return r.Source == s.Source && slices.Contains(r.Flags, status.FlagRegistering)
	})
}
