//go:build interop

package interop

import (
	"net/netip"
	"syscall"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
)

// Both holdtimes are longer than the test's patience, so only BFD can end a neighbour.
func TestBFDWithFRR(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.LAN("lan", "r1", "frr"))
	g, n := guest.Boot(t, l.Node("frr")), l.Node("r1")
	frr := g.StartFRR(t, g.FRRInterfaces("ip pim", "ip pim hello 30 180", "ip pim bfd"), "bfdd")
	r := labtest.Start(t, n, n.Interfaces(`bfd = "500ms"`))
	type peers []struct {
		Peer   netip.Addr
		Status string
	}
	awaitUp := func() {
		guest.AwaitQuery(t, frr, "show bfd peers", "the session", func(all peers) bool {
			return len(all) == 1 && all[0].Peer == n.Port("lan").Addr(inet.IPv4) && all[0].Status == "up"
		})
		guest.Await(t, "Ramify's session and neighbor", func() bool {
			_, up := lab.Find(r, api.BFD, func(s api.BFDSession) bool { return s.State == "up" && s.Detection == 1.5 })
			return up && len(lab.Show(r, api.Neighbors)) == 1
		})
	}
	awaitUp()
	check(t, r.Signal(syscall.SIGSTOP))
	guest.AwaitQuery(t, frr, "show ip pim neighbor", "the loss of Ramify", func(all frrNeighbors) bool { return len(all["lan"]) == 0 })
	check(t, r.Signal(syscall.SIGCONT))
	awaitUp()

	frr.Others[0].Signal(t, syscall.SIGSTOP)
	labtest.Await(t, "the loss of FRR", func() bool { return len(lab.Show(r, api.Neighbors)) == 0 })
	frr.Others[0].Signal(t, syscall.SIGCONT)
}
