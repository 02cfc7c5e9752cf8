package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/status"
)

// A sparseRun is a random network with two sparse ranges and an SSM range, and
// a few sources that keep sending.
type sparseRun struct {
	*Network
	t       *testing.T
	groups  []netip.Addr // those of block 2 are source-specific
	rps     map[netip.Addr]netip.Addr
	sources []*Host
	sending bool
}

// sendPeriod keeps every flow alive, at little cost.
const sendPeriod = 7 * time.Second

func newSparseRun(t *testing.T, n *Network, routers int) *sparseRun {
	grow(n, routers)
	r := &sparseRun{Network: n, t: t, groups: []netip.Addr{n.Group(0, 1), n.Group(1, 1), n.Group(2, 1)}}
	for _, router := range n.Routers {
		// A datagram in a second is 12 kbit/s, so one threshold is reached and one is not.
		router.Config.Sparse = pick(n, []pim.SparseOptions{{}, {}, {NeverSwitch: true}, {SPTThreshold: 1e4}, {SPTThreshold: 1e6}})
		for i := range router.Config.Interfaces {
			router.Config.Interfaces[i].DRPriority = new(uint32(n.Rand.IntN(3)))
		}
	}
	r.rps = map[netip.Addr]netip.Addr{r.groups[0]: r.randomRP(), r.groups[1]: r.anycastRP()}
	addRanges(n,
		pim.Range{Groups: n.Groups(0), Mode: pim.Sparse, RP: r.rps[r.groups[0]]},
		pim.Range{Groups: n.Groups(1), Mode: pim.Sparse, RP: r.rps[r.groups[1]]},
		pim.Range{Groups: n.Groups(2), Mode: pim.SSM})
	for range 3 {
		if h := pick(n, n.Hosts); !slices.Contains(r.sources, h) {
			r.sources = append(r.sources, h)
		}
	}
	return r
}

// randomRP is a router's loopback, or its address on a link.
func (r *sparseRun) randomRP() netip.Addr {
	router := pick(r.Network, r.Routers)
	return pick(r.Network, []netip.Addr{router.Loopback, pick(r.Network, router.Ports).Addr})
}

// anycastRP gives two or three routers an address in common.
func (r *sparseRun) anycastRP() netip.Addr {
	rp := pim.AnycastRP{Address: r.Addr(loopbackSubnet+1, 1)}
	members := r.Rand.Perm(len(r.Routers))[:min(2+r.Rand.IntN(2), len(r.Routers))]
	for _, i := range members {
		rp.Members = append(rp.Members, r.Routers[i].Loopback)
	}
	for _, i := range members {
		r.Routers[i].Anycast, r.Routers[i].Config.Sparse.AnycastRPs = rp.Address, []pim.AnycastRP{rp}
	}
	return rp.Address
}

func (r *sparseRun) keepSending() {
	if !r.sending {
		return
	}
	for _, h := range r.sources {
		for _, g := range r.groups {
			h.Send(g)
		}
	}
	r.after(sendPeriod, r.keepSending)
}

func (r *sparseRun) changeMembership() {
	group, f := pick(r.Network, r.groups), Filter{}
	if f.Exclude = r.rps[group].IsValid() && r.Rand.IntN(3) > 0; !f.Exclude || r.Rand.IntN(3) == 0 {
		for _, h := range r.sources {
			if r.Rand.IntN(2) == 0 {
				f.Sources = append(f.Sources, h.Addr)
			}
		}
	}
	pick(r.Network, r.Hosts).Listen(group, f)
}

// reaches reports whether a router of the segment has a route to an address.
func reaches(s *Segment, to netip.Addr) bool {
	return slices.ContainsFunc(s.Ports, func(p *Port) bool { return p.Live() && p.Router.Route(to).Interface != "" })
}

// owed reports whether a host must get a flow. A plain join needs the RP.
func (r *sparseRun) owed(h, source *Host, group netip.Addr) bool {
	f, rp := h.Filter(group), r.rps[group]
	servesAsRP := func(router *Router) bool {
		return router.Engine != nil && router.Route(rp).Local && router.Route(source.Addr).Interface != ""
	}
	return f.Wants(source.Addr) && reaches(h.Segment, source.Addr) && (!f.Exclude || slices.ContainsFunc(r.Routers, servesAsRP))
}

// checkFlow sends a datagram, which must reach each member once, cross no
// segment twice, and reach no stub without a member. It returns how many
// members on other segments it reached.
func (r *sparseRun) checkFlow(source *Host, group netip.Addr) (delivered int) {
	r.t.Helper()
	d := source.Send(group)
	r.Run(100 * time.Millisecond)
	for _, h := range r.Hosts {
		copies, stub := d.Copies[h.Segment], len(h.Segment.Ports) == 1 && h != source
		if d.Looped || copies > 1 || copies == 0 && r.owed(h, source, group) || copies > 0 && stub && !h.Filter(group).Wants(source.Addr) {
			r.t.Errorf("%s (%v) to %v: %d copies on %s, whose host wants %v; looped %v\n%s",
				source.Name, source.Addr, group, copies, h.Segment.Name, h.Filter(group), d.Looped, r.dump(source.Addr, group))
			return delivered
		}
		if h != source && h.Filter(group).Wants(source.Addr) {
			delivered += copies
		}
	}
	return delivered
}

// dump shows what every router knows of a flow.
func (r *sparseRun) dump(source, group netip.Addr) string {
	var b strings.Builder
	for _, router := range r.Routers {
		if router.Engine == nil {
			continue
		}
		fmt.Fprintf(&b, "%s: to the source %v, to the RP %v; on", router.Name, router.Route(source), router.Route(r.rps[group]))
		for _, p := range router.Ports {
			for _, l := range router.Engine.Links(p.iface) {
				fmt.Fprintf(&b, " %s as %v (DR %s)", p.Segment.Name, l.Address, p.Segment.Owner(l.DR))
			}
		}
		b.WriteString("\n")
		for _, k := range []mfib.Key{mfib.GroupKey(netip.Addr{}, group), mfib.GroupKey(source, group)} {
			if route, ok := router.Engine.Route(k); ok {
				fmt.Fprintf(&b, "  %v %v from %s %v to %v; joined %t; %v", k, route.Flags, route.RPF, route.Upstream, route.Out, route.Joined, route.Downstream)
				for _, a := range route.Asserts {
					fmt.Fprintf(&b, "; Assert %s on %s: %v %v", a.State, a.Interface, a.Winner, a.Metric)
				}
				b.WriteString("\n")
			}
		}
	}
	return b.String()
}

func (r *sparseRun) checkFlows() (delivered int) {
	r.t.Helper()
	for _, source := range r.sources {
		for _, group := range r.groups {
			if delivered += r.checkFlow(source, group); r.t.Failed() {
				return delivered
			}
		}
	}
	return delivered
}

// checkNative sends a flow faster than signals are coalesced. Only a DR that no
// RP answers may go on hearing of it. A router that drops it on an interface which
// its route does not count may hear of it once in a keepalive period.
func (r *sparseRun) checkNative(source *Host, group netip.Addr) {
	r.t.Helper()
	const datagrams = 10
	heard := map[*Router]int{}
	for range datagrams {
		for _, router := range r.Routers {
			router.Signals = 0
		}
		source.Send(group)
		for _, router := range r.Routers {
			heard[router] += min(router.Signals, 1)
		}
		r.Run(mfib.SignalPeriod)
	}
	for _, router := range r.Routers {
		if heard[router] <= 1 {
			continue
		}
		route, _ := router.Engine.Route(mfib.GroupKey(source.Addr, group))
		if !slices.Contains(route.Flags, status.FlagRegistering) {
			r.t.Errorf("%s heard of %d of %d datagrams from %s to %v\n%s", router.Name, heard[router], datagrams, source.Name, group, r.dump(source.Addr, group))
		}
	}
}

// checkFirstDatagram has a new source send once, which must reach every plain join.
func (r *sparseRun) checkFirstDatagram(group netip.Addr) {
	r.t.Helper()
	source := r.AddHost("newcomer", pick(r.Network, r.Segments))
	d := source.Send(group)
	r.Run(time.Second)
	for _, h := range r.Hosts {
		if d.Copies[h.Segment] == 0 && r.owed(h, source, group) {
			r.t.Errorf("the first datagram from %v to %v missed %s\n%s", source.Addr, group, h.Segment.Name, r.dump(source.Addr, group))
			return
		}
	}
}

func runSparse(t *testing.T, n *Network, routers int) (delivered int) {
	t.Helper()
	r := newSparseRun(t, n, routers)
	n.Start()
	r.sending = true
	r.keepSending()
	shake(n, r.changeMembership)
	for range 5 { // over several periods of Joins, Asserts and Null-Registers
		if delivered = r.checkFlows(); t.Failed() {
			return delivered
		}
		n.Run(n.Within(2 * time.Minute))
	}

	r.checkNative(pick(n, r.sources), pick(n, r.groups))
	r.checkFirstDatagram(r.groups[0])
	r.checkFirstDatagram(r.groups[1])

	r.sending = false
	n.Run(n.Within(5 * time.Minute))
	if checkNoState(t, n, r.groups); t.Failed() {
		t.Log(r.dump(r.sources[0].Addr, r.groups[0]))
	}
	return delivered
}

func TestRandomSparseNetworks(t *testing.T) {
	forSomeSeeds(t, 0.25, func(t *testing.T, n *Network) int { // traffic makes these networks dearer
		t.Helper()
		return runSparse(t, n, 2+n.Rand.IntN(9))
	})
}

func TestHundredSparseRouters(t *testing.T) {
	if runSparse(t, New(inet.IPv4, 1), 100) == 0 {
		t.Error("no datagram reached a member")
	}
}

func TestASparseRunReplaysFromItsSeed(t *testing.T) {
	run := func() (transcript []byte) {
		n := New(inet.IPv6, 7)
		n.Observe = func(from string, _ *Segment, p pim.Packet) {
			transcript = fmt.Appendf(transcript, "%v %s %x\n", n.Now(), from, p.Payload)
		}
		runSparse(t, n, 8)
		return transcript
	}
	if a, b := run(), run(); len(a) == 0 || string(a) != string(b) {
		t.Errorf("two runs from one seed sent %d and %d bytes, and not the same", len(a), len(b))
	}
}
