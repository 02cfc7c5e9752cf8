package e2e

import (
	"fmt"
	"net/netip"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
)

func TestMtraceSaysWhereAStreamStops(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"bidir", "ssbidir", "sparse", "ssm", "dense"} {
		t.Run(mode, func(t *testing.T) {
			l, group := chain(t), labtest.Group(inet.IPv4, 1)
			rp := l.Node("r2").Loopback(inet.IPv4)
			if mode == "ssm" || mode == "dense" {
				rp = netip.Addr{}
			}
			ranges := labtest.Range(inet.IPv4, mode, rp)
			routers := labtest.StartAll(t, l, ranges, "r1", "r2", "r3")
			s := labtest.Sender(t, l.Node("h1"), group)
			member, err := l.Node("h2").Ports[0].Join(group, lab.Filter{Include: []netip.Addr{s.Source}})
			if mode == "sparse" || mode == "bidir" {
				member = labtest.Join(t, l.Node("h2"), group)
			}
			check(t, err)
			labtest.AwaitMemberIfDense(t, routers["r3"], group)
			labtest.ExactlyOnce(t, s, member)
			trace := func(want ...string) {
				t.Helper()
				wantLines(t, "mtrace", ramify(t, asking(routers["r3"], fmt.Sprint("mtrace --interval 300ms ", s.Source, " ", group))...), want...)
			}
			trace(`^1 +10\.3\.0\.3 +10\.2\.0\.3 +10\.2\.0\.2 `, `^2 +10\.2\.0\.2 +10\.1\.0\.2 +10\.1\.0\.1 `, "^Every router up to the source")

			mustReload(t, routers["r1"], iface("a", `boundary = ["239.1.0.0/16"]`)+iface("b")+ranges)
			trace(`^The stream stops at 10\.2\.0\.2, which has a boundary`)
			mustReload(t, routers["r1"], l.Node("r1").Interfaces()+ranges+"[mtrace]\nanswer = false\n")
			trace(`^No answer came from 10\.2\.0\.2`)
		})
	}
}
