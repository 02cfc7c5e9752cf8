package e2e

import (
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/router/why"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// The next Hello is further off than the lab's patience, so only data can end the loop.
func TestDataEndsTheLoopAfterALateSwitchPort(t *testing.T) {
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		l, group := routed(t, diamond()...), labtest.Group(f, 1)
		bridge := l.Link("lan").Switch.Netlink
		late, err := bridge.LinkByName("r3")
		check(t, err)
		check(t, bridge.LinkSetNoMaster(late))
		routers := labtest.StartAll(t, l, bidirAt(l.Node("r1"), f), "r1", "r2", "r3")
		for _, name := range []string{"r2", "r3"} {
			labtest.AwaitDF(t, f, l.Node(name).Port("lan"), routers[name])
		}
		s, member := labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group)
		check(t, s.SetTTL(8))
		labtest.ExactlyOnce(t, s, member)
		time.Sleep(2 * time.Second) // past the Hellos of the start

		first, stop := s.Sent(), s.Stream(tick)
		check(t, bridge.LinkSetMasterByIndex(late, late.Attrs().MasterIndex))
		labtest.AwaitDF(t, f, l.Node("r3").Port("lan"), routers["r2"], routers["r3"])
		stop()
		labtest.ExactlyOnce(t, s, member)
		t.Log("of a datagram each millisecond:", member.Tally(s, first, s.Sent()))
	})
}

func TestADFYieldsToARouterWithAnotherRPA(t *testing.T) {
	t.Parallel()
	const f = inet.IPv4
	l, group := routed(t, lab.LAN("a", "r1", "r2", "h1"), lab.LAN("b", "r1", "r2", "h2")), labtest.Group(f, 1)
	r1, r2 := l.Node("r1"), l.Node("r2")
	low := labtest.Start(t, r1, r1.Interfaces()+bidirAt(r1, f))
	for _, r := range []*lab.Router{low, labtest.Start(t, r2, r2.Interfaces()+bidirAt(r2, f))} {
		labtest.AwaitDF(t, f, r.Node.Port("a"), r)
		labtest.AwaitDF(t, f, r.Node.Port("b"), r)
	}
	s, member := labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group)
	check(t, s.SetTTL(4))
	stop := s.Stream(streamPeriod)
	labtest.AwaitRow(t, low, api.Elections, "the rival", func(e status.Election) bool { return e.Rival == r2.Port("b").Primary(f) })
	awaitVerdict(t, low, s, why.Rival, "another RP or mode")
	stop()
	labtest.ExactlyOnce(t, s, member)
	wantLines(t, "the log", low.Log(), `not forwarding as DF.*group=`+group.String())
}
