package e2e

import (
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"ramify/internal/lab"
	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/pim/wire"
)

const sparseGroups, denseGroups = "238.0.0.0/8", "237.0.0.0/8"

// A flooder sends from a host's port, on a link with a router's, for -overload.
type flooder func(t *testing.T, from, router *lab.Port, rp netip.Addr)

// repeat injects a thousand messages, again and again.
func repeat(t *testing.T, from *lab.Port, nth func(n int) (inet.Protocol, netip.Addr, []byte)) {
	t.Helper()
	var frames [][]byte
	for n := range 1000 {
		protocol, to, payload := nth(n)
		frames = append(frames, controlFrame(t, from, protocol, to, payload))
	}
	for end := time.Now().Add(*overloadFor); time.Now().Before(end); {
		check(t, from.Inject(frames...))
	}
}

func toAllRouters(from *lab.Port, m wire.Message) (inet.Protocol, netip.Addr, []byte) {
	source := from.Addr(inet.IPv4)
	return inet.PIM, wire.AllRouters(source), wire.Marshal(m, source, wire.AllRouters(source))
}

func floodOfPIM(t *testing.T, from, router *lab.Port, rp netip.Addr) {
	repeat(t, from, func(n int) (inet.Protocol, netip.Addr, []byte) {
		if n%10 == 0 {
			return toAllRouters(from, &wire.Hello{Bidir: true, GenerationID: new(uint32(n))})
		}
		jp := &wire.JoinPrune{Upstream: router.Addr(inet.IPv4), Holdtime: 60}
		for i := range 60 { // groups, joined and then pruned
			set := wire.GroupSet{Group: wire.Group{Prefix: hostPrefix(labtest.Group(inet.IPv4, 1000+n%500*60+i))}}
			*[]*[]wire.Source{&set.Joins, &set.Prunes}[n/500] = []wire.Source{{Addr: rp, Sparse: true, Wildcard: true, RPT: true}}
			jp.Groups = append(jp.Groups, set)
		}
		return toAllRouters(from, jp)
	})
}

func floodOfIGMP(t *testing.T, from, _ *lab.Port, _ netip.Addr) {
	repeat(t, from, func(n int) (inet.Protocol, netip.Addr, []byte) {
		report := &gmp.Report{Version: gmp.V3}
		for i := range 100 {
			report.Records = append(report.Records, gmp.Record{Type: []gmp.RecordType{gmp.ToExclude, gmp.ToInclude}[n/500], Group: labtest.Group(inet.IPv4, 1000+n%500*100+i)})
		}
		to := gmp.Destination(report, inet.IPv4)
		return inet.IGMP, to, gmp.Marshal(report, from.Addr(inet.IPv4), to)
	})
}

// floodOfFlows sends to a million groups.
func floodOfFlows(first string) flooder {
	return func(t *testing.T, from, _ *lab.Port, _ netip.Addr) {
		gen := startTool(t, from.Node, "gen", "-g %s+1000000 -r max -d %v", first, *overloadFor)
		check(t, gen.Wait(*overloadFor+lab.Patience))
	}
}

// floodOfUpheavals makes flows, and then has each Hello concern them all: their
// source keeps becoming the DR, and saying goodbye.
func floodOfUpheavals(t *testing.T, from, router *lab.Port, rp netip.Addr) {
	floodOfFlows("238.2.0.0")(t, from, router, rp)
	repeat(t, from, func(n int) (inet.Protocol, netip.Addr, []byte) {
		return toAllRouters(from, &wire.Hello{Bidir: true, Holdtime: new(wire.Holdtime(n % 2 * 105)), DRPriority: new(uint32(9))})
	})
}

// The link "wild" is flooded while streams cross from a to b, where r2 is the RP.
func TestAFloodOnOneLinkCostsTheOthersNothing(t *testing.T) {
	for name, flood := range map[string]struct {
		send   flooder
		limits string
	}{
		"PIM":              {send: floodOfPIM},
		"IGMP":             {send: floodOfIGMP},
		"upheavals":        {send: floodOfUpheavals},
		"sparse flows":     {send: floodOfFlows("238.2.0.0")},
		"dense flows":      {send: floodOfFlows("237.2.0.0")},
		"past a low limit": {floodOfFlows("238.2.0.0"), "[limits]\nflows = 1000\n"},
	} {
		t.Run(name, func(t *testing.T) {
			l := routed(t, lab.Wire("a", "h1", "r1"), lab.Wire("b", "r1", "r2"), lab.Wire("c", "r2", "h2"), lab.Wire("wild", "h3", "r1"))
			rp := l.Node("r2").Loopback(inet.IPv4)
			ranges := bidirAt(l.Node("r2"), inet.IPv4) + strings.Replace(labtest.Range(inet.IPv4, "sparse", rp), "239.0.0.0/8", sparseGroups, 1) + flood.limits
			dense := strings.Replace(labtest.Range(inet.IPv4, "dense", netip.Addr{}), "239.0.0.0/8", denseGroups, 1)
			noDense := `boundary = ["` + denseGroups + `"]` // or the flood would be b's own traffic
			r1 := labtest.Start(t, l.Node("r1"), iface("a")+iface("b", briskHellos, noDense)+iface("wild", "fast_leave = true")+ranges+dense)
			r2 := labtest.Start(t, l.Node("r2"), iface("b", briskHellos)+iface("c")+ranges)
			var streams sync.WaitGroup
			flooded := make(chan struct{})
			for _, group := range []netip.Addr{labtest.Group(inet.IPv4, 1), netip.MustParseAddr("238.1.0.1")} {
				s, member := labtest.Sender(t, l.Node("h1"), group), labtest.Join(t, l.Node("h2"), group)
				check(t, member.Probe(s))
				labtest.ExactlyOnce(t, s, member)
				first, stop := s.Sent(), s.Stream(5*tick)
				streams.Go(func() {
					<-flooded
					stop()
					end := s.Sent()
					if err, got := member.Probe(s), member.FinalTally(s, first, end); err != nil || got.Lost+got.Doubled > 0 {
						t.Errorf("the stream to %v: %v, %v", group, got, err)
					}
				})
			}
			unchanged := settled(t, "b", r1, r2)
			flood.send(t, l.Node("h3").Port("wild"), l.Node("r1").Port("wild"), rp)
			close(flooded)
			streams.Wait()
			late := netip.MustParseAddr("238.1.0.2") // whose source is new, while the flood's state lasts
			member := labtest.Join(t, l.Node("h2"), late)
			labtest.AwaitMember(t, r2, late)
			check(t, member.Probe(labtest.Sender(t, l.Node("h1"), late)))
			unchanged()

			c := labtest.Counters(t, r1, "wild")
			shed := total(c.Drops) + c.Control.Refused["queue_full"]
			if t.Logf("r1 took %d messages and %d data packets, and shed %d", total(c.Control.Received), c.RXPackets, shed); shed == 0 {
				t.Error("that was no flood")
			}
		})
	}
}
