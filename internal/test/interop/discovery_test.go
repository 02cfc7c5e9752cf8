//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

func TestBootstrapWithPeers(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.Wire("a", "h1", "vm"), lab.LAN("b", "vm", "r1"), lab.Wire("c", "r1", "h2"))
	g, r1 := guest.Boot(t, l.Node("vm")), l.Node("r1")
	ours, theirs := r1.Loopback(inet.IPv4), g.Node.Port("b").Addr(inet.IPv4)
	asBSR := r1.Interfaces("hello_interval = 1") + fmt.Sprintf("[bsr]\ninterval = 6\n[[candidate_bsr]]\naddress = %q\n", ours)
	pimdAsRP := fmt.Sprintf("rp-candidate %v time 20 priority 17\ngroup-prefix 239.1.0.0 masklen 16\n", theirs)
	asRP := func(ranges ...string) string {
		return fmt.Sprintf("[[candidate_rp]]\naddress = %q\nmode = 'sparse'\ngroups = ['%s']\n", ours, strings.Join(ranges, "', '"))
	}
	learns := func(t *testing.T, r *lab.Router, groups string, rp, bsr netip.Addr) {
		t.Helper()
		guest.Await(t, "the RP of "+groups, func() bool {
			_, found := lab.Find(r, api.Ranges, func(m status.Range) bool { return m.Groups.String() == groups && m.RP == rp && m.From == bsr })
			return found
		})
	}

	t.Run("FRR follows a fragmented RP-Set and its withdrawal", func(t *testing.T) {
		var ranges []string
		for i := range 100 {
			ranges = append(ranges, fmt.Sprintf("239.%d.0.0/16", i))
		}
		frr, r := g.StartFRR(t, g.FRRInterfaces("ip pim", "ip pim hello 1 30")), labtest.Start(t, r1, asBSR+asRP(ranges...))
		has := func(n int) {
			t.Helper()
			guest.AwaitQuery(t, frr, "show ip pim rp-info", fmt.Sprint(n, " ranges"), func(rps map[netip.Addr][]struct{ Source string }) bool {
				return len(rps[ours]) == n && rps[ours][0].Source == "BSR"
			})
		}
		has(100)
		// With this holdtime, only a withdrawal can end the others in time.
		asBSR := strings.Replace(asBSR, "[bsr]", "[bsr]\nadvertise_interval = 600", 1)
		check(t, r.Reload(asBSR+asRP(ranges...)))
		labtest.AwaitRow(t, r, api.Ranges, "the new holdtime", func(m status.Range) bool { return m.Expires > 600 })
		check(t, r.Reload(asBSR+asRP(ranges[:3]...)))
		has(3)
	})

	t.Run("pimd advertises to Ramify", func(t *testing.T) {
		g.StartPimd(t, pimdAsRP)
		learns(t, labtest.Start(t, r1, asBSR), "239.1.0.0/16", theirs, ours)
	})

	t.Run("Ramify advertises to pimd", func(t *testing.T) {
		r := startRamify(t, r1, asRP("239.2.0.0/16")).Router
		pimd := g.StartPimd(t, fmt.Sprintf("bsr-candidate %v priority 42\n", theirs)+pimdAsRP)
		learns(t, r, "239.2.0.0/16", ours, theirs)
		learns(t, r, "239.1.0.0/16", theirs, theirs)

		// Unlike FRR, pimd forwards what a Register holds. Nothing else can bring a first datagram.
		group := labtest.Group(inet.IPv4, 1)
		s, member := labtest.Sender(t, l.Node("h2"), group), labtest.Join(t, l.Node("h1"), group)
		defer member.Leave()
		guest.Await(t, "pimd to have a shared tree", func() bool { return strings.Contains(pimd.Log(), fmt.Sprint("Adding vif 0 for group ", group)) })
		s.Size = fullSize
		check(t, s.Send(1))
		guest.Await(t, "the registered datagram", func() bool { return member.Hears(s, 0) })
	})

	t.Run("the hash of narrow ranges", func(t *testing.T) { choosesRPs(t, g, r1, l.Node("h1"), hashMaskLength) })
	t.Run("the hash of a wide range", func(t *testing.T) { choosesRPs(t, g, r1, l.Node("h1"), 16) })
}
