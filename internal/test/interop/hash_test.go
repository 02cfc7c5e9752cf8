//go:build interop

package interop

import (
	"fmt"
	"math/big"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
	"ramify/pim/wire"
)

const hashMaskLength = 30

// hashedRP is RFC 7761 4.7.2 in unbounded integers. It shares nothing with the
// router's code, so that it can judge between two routers.
func hashedRP(group netip.Addr, rps []netip.Addr) netip.Addr {
	number := func(a netip.Addr) *big.Int { return new(big.Int).SetBytes(a.AsSlice()) }
	step := func(x *big.Int) *big.Int { return x.Add(x.Mul(x, big.NewInt(1103515245)), big.NewInt(12345)) }
	value := func(rp netip.Addr) *big.Int {
		g := number(group)
		g.Lsh(g.Rsh(g, 32-hashMaskLength), 32-hashMaskLength)
		return g.Mod(step(g.Xor(step(g), number(rp))), big.NewInt(1<<31))
	}
	return slices.MaxFunc(rps, func(a, b netip.Addr) int {
		if order := value(a).Cmp(value(b)); order != 0 {
			return order
		}
		return a.Compare(b)
	})
}

// choosesRPs makes Ramify the BSR and three RPs of equal priority, and compares
// the routers' choices for 100 groups that a host behind FRR joins.
//
// FRR 8.4 hashes the first address of a range, where RFC 7761 hashes the group.
// That comes to the same only if the range is no wider than the hash mask.
func choosesRPs(t *testing.T, g *guest.Guest, r1, host *lab.Node, rangeLength int) {
	t.Helper()
	rps := []netip.Addr{netip.MustParseAddr("10.254.1.9"), netip.MustParseAddr("10.254.77.130"), netip.MustParseAddr("10.254.200.3")}
	rangeOf := func(group netip.Addr) netip.Prefix { return netip.PrefixFrom(group, rangeLength).Masked() }
	var groups []netip.Addr
	var ranges []string
	for i := range byte(100) {
		groups = append(groups, netip.AddrFrom4([4]byte{239, byte(rangeLength), 7 * i, 13 * i}))
		ranges = append(ranges, rangeOf(groups[i]).String())
	}
	ranges = slices.Compact(ranges)
	config := fmt.Sprintf("[bsr]\ninterval = 6\nadvertise_interval = 600\n[[candidate_bsr]]\naddress = %q\nhash_mask_length = %d\n", r1.Loopback(inet.IPv4), hashMaskLength)
	for _, rp := range rps {
		check(t, r1.AddLoopback(rp))
		check(t, g.Node.AddRoute(hostPrefix(rp), r1.Port("b"), 10))
		config += fmt.Sprintf("[[candidate_rp]]\naddress = %q\nmode = 'sparse'\ngroups = ['%s']\n", rp, strings.Join(ranges, "', '"))
	}
	g.Sync(t)
	capture := labtest.Capture(t, r1.Port("b").Link)
	peer, r := startFRR(t, g, ""), startRamify(t, r1, config)

	guest.AwaitQuery(t, peer.FRR, "show ip pim bsrp-info", "the whole RP-Set", func(set map[string]any) bool {
		return !slices.ContainsFunc(ranges, func(groups string) bool {
			known, _ := set[groups].(map[string]any) // beside the ranges there is a string
			return slices.ContainsFunc(rps, func(rp netip.Addr) bool { return known[rp.String()] == nil })
		})
	})
	shown := map[netip.Prefix]netip.Addr{}
	for rp, rows := range guest.Query[map[netip.Addr][]struct{ Group netip.Prefix }](t, peer.FRR, "show ip pim rp-info") {
		for _, row := range rows {
			shown[row.Group] = rp
		}
	}
	for _, group := range groups {
		defer labtest.Join(t, host, group).Leave()
	}
	joined := map[netip.Addr]netip.Addr{}
	guest.Await(t, "FRR to join every group", func() bool {
		for _, m := range pimFrom(t, capture, g.Node.Port("b")) {
			if jp, ok := m.(*wire.JoinPrune); ok {
				for _, set := range jp.Groups {
					if group := set.Group.Prefix.Addr(); len(set.Joins) > 0 && slices.Contains(groups, group) {
						joined[group] = set.Joins[0].Addr
					}
				}
			}
		}
		return len(joined) == len(groups)
	})

	shares, agreed := map[netip.Addr]int{}, 0
	for _, group := range groups {
		want, theirs := hashedRP(group, rps), joined[group]
		shares[want]++
		if ours := lab.Show(r.Router, api.Choice(group))[0].RP; ours != want {
			t.Errorf("%v: Ramify chooses %v, and the formula %v", group, ours, want)
		}
		if theirs != shown[rangeOf(group)] {
			t.Errorf("%v: FRR shows %v and joins %v", group, shown[rangeOf(group)], theirs)
		}
		if theirs == want {
			agreed++
			labtest.AwaitRow(t, r.Router, api.Routes, "FRR's Join", func(r status.Route) bool { return r.Groups == hostPrefix(group) && r.RP == want })
		} else if theirs != hashedRP(rangeOf(group).Addr(), rps) {
			t.Errorf("%v: FRR chooses %v, which is the hash of neither the group nor its range", group, theirs)
		}
	}
	if t.Logf("FRR follows the formula for %d of %d groups, which it shares out as %v", agreed, len(groups), shares); len(shares) != len(rps) {
		t.Error("the groups do not try every RP")
	}
	if agreed < len(groups) {
		labtest.Await(t, "Ramify to refuse the other Joins", func() bool {
			return labtest.Counters(t, r.Router, "b").Control.Refused["wrong_rp"] >= uint64(len(groups)-agreed)
		})
	}
	labtest.Faultless(t, labtest.SentBy(capture, r1.Port("b")))
}
