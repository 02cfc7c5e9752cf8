package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/pim"
)

// A borderRun is a sparseRun with a dense region beside it. Both have sources.
type borderRun struct {
	*sparseRun
	crossings []*Port // the border routers' ports in the region
}

// crossingCost keeps the routes between the routers of one side on that side.
const crossingCost = 1000

func newBorderRun(t *testing.T, n *Network, sparseRouters, denseRouters int) *borderRun {
	r := &borderRun{sparseRun: newSparseRun(t, n, sparseRouters)}
	for _, router := range n.Routers {
		router.Config.Sparse.BorderRouters = true
	}
	inside := len(n.Hosts)
	r.growRegion(denseRouters)
	refreshed := n.Rand.IntN(3) > 0
	for _, router := range n.Routers {
		router.Config.Dense.NoStateRefresh = !refreshed
	}
	r.sources = []*Host{r.sources[0], pick(n, n.Hosts[inside:])}
	return r
}

// growRegion adds dense routers, and makes up to three sparse ones border routers.
func (r *borderRun) growRegion(routers int) {
	n, domain := r.Network, slices.Clone(r.Routers)
	segment := func(members ...*Router) {
		s := n.AddSegment(fmt.Sprint("d", len(n.Segments)+1))
		for _, router := range members {
			if router.On(s) != nil {
				continue
			}
			p := router.Attach(s)
			if p.Cost = uint32(1 + n.Rand.IntN(3)); slices.Contains(domain, router) {
				p.Cost, router.Config.Interfaces[p.iface].DenseRegion = crossingCost, true
				r.crossings = append(r.crossings, p)
			}
		}
		n.AddHost("h"+s.Name, s)
	}
	region := []*Router{pick(n, domain)}
	for i := range routers {
		router := n.AddRouter(fmt.Sprint("d", i+1))
		router.Config.Ranges = []pim.Range{{Groups: n.Groups(0), Mode: pim.Dense}, {Groups: n.Groups(1), Mode: pim.Dense}, {Groups: n.Groups(2), Mode: pim.SSM}}
		segment(router, pick(n, region), pick(n, region))
		segment(router)
		region = append(region, router)
	}
	for range n.Rand.IntN(3) {
		segment(pick(n, domain), pick(n, region), pick(n, region))
	}
}

// mend undoes the faults that would part one side, or lead its routes across the other.
func (r *borderRun) mend() {
	for _, router := range r.Routers {
		if router.Engine == nil {
			router.Start()
		}
		for _, p := range router.Ports {
			p.SetUp(true)
		}
	}
	for _, p := range r.crossings {
		p.Cost = crossingCost
	}
	r.Reroute(time.Second)
	r.Run(settleTime)
}

// spread sends a datagram. It returns the segments whose members missed it, and those
// that it crossed twice, or for nobody.
func (r *borderRun) spread(source *Host, group netip.Addr) (missed, wasted []string, delivered int) {
	d := source.Send(group)
	r.Run(100 * time.Millisecond)
	for _, h := range r.Hosts {
		switch copies, wanted := d.Copies[h.Segment], h.Filter(group).Wants(source.Addr); {
		case copies > 1, copies > 0 && !wanted && len(h.Segment.Ports) == 1 && h.Segment != source.Segment:
			wasted = append(wasted, h.Segment.Name)
		case wanted && copies == 0 && d.copies <= mostCopies: // see checkFlood
			missed = append(missed, h.Segment.Name)
		case wanted && h != source:
			delivered++
		}
	}
	return missed, wasted, delivered
}

// checkCrossings requires that no link carries a flow twice, and in a whole network
// that each member gets it. The region floods again from time to time, so a flow
// has some tries to be seen between two floods.
func (r *borderRun) checkCrossings(whole bool) (delivered int) {
	r.t.Helper()
	for _, source := range r.sources {
		for _, group := range r.groups {
			for try := 1; ; try++ {
				missed, wasted, n := r.spread(source, group)
				if whole && len(missed) > 0 || len(wasted) > 0 && try == 4 {
					r.t.Errorf("%s (%v) to %v: missed on %v, wasted on %v\n%s", source.Name, source.Addr, group, missed, wasted, r.dump(source.Addr, group))
					return delivered
				}
				if len(wasted) == 0 {
					delivered += n
					break
				}
				r.Run(sendPeriod)
			}
		}
	}
	return delivered
}

// checkNewcomer has a new source send once, which must reach every plain join.
func (r *borderRun) checkNewcomer(group netip.Addr) {
	r.t.Helper()
	for _, h := range r.Hosts {
		h.Listen(group, pick(r.Network, []Filter{{}, AnySource()}))
	}
	r.Run(time.Minute)
	source := r.AddHost("newcomer", pick(r.Network, r.Segments))
	if missed, _, _ := r.spread(source, group); len(missed) > 0 {
		r.t.Errorf("the first datagram from %v to %v missed %v\n%s", source.Addr, group, missed, r.dump(source.Addr, group))
	}
}

func (r *borderRun) run() (delivered int) {
	r.t.Helper()
	r.Start()
	r.sending = true
	r.keepSending()
	shake(r.Network, r.changeMembership)
	r.checkCrossings(false)
	r.mend()
	for range 6 { // over several holdtimes and keepalive periods
		if delivered += r.checkCrossings(true); r.t.Failed() {
			return delivered
		}
		r.changeMembership()
		r.Run(20*time.Second + r.Within(3*time.Minute))
	}
	r.checkNewcomer(pick(r.Network, r.groups[:2]))

	r.sending = false
	r.Run(settleTime)
	checkNoState(r.t, r.Network, r.groups)
	return delivered
}

func TestRandomBorders(t *testing.T) {
	forSomeSeeds(t, 0.15, func(t *testing.T, n *Network) int {
		t.Helper()
		return newBorderRun(t, n, 2+n.Rand.IntN(6), 1+n.Rand.IntN(5)).run()
	})
}

func TestABorderRunReplaysFromItsSeed(t *testing.T) {
	wantReplay(t, func(n *Network) { newBorderRun(t, n, 5, 4).run() })
}
