package sim

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

// An incident is an event at a port, after which no member has lost its way to the source.
type incident struct {
	name   string
	happen func(n *Network, p *Port)
}

var incidents = []incident{
	{"a cost changes", func(n *Network, p *Port) {
		p.Cost = uint32(1 + n.Rand.IntN(12))
		n.Reroute(0)
	}},
	{"a router restarts", func(n *Network, p *Port) {
		p.Router.Resign()
		n.after(time.Second, p.Router.Start)
	}},
	{"a router crashes", func(n *Network, p *Port) {
		p.Router.Kill()
		n.after(time.Second, p.Router.Start)
	}},
	{"a port forwards late", func(n *Network, p *Port) {
		p.SetUp(false)
		p.Blocked = true
		p.SetUp(true)
		n.after(2*time.Second, func() { p.Blocked = false })
	}},
}

// suffering is the outage of the member that suffers most. It samples often at first.
func (n *Network) suffering(from *Host, group netip.Addr) (worst outage) {
	lost := map[*Host]time.Duration{}
	for start := n.Now(); n.Now() < start+70*time.Second; {
		period := 20 * time.Millisecond
		if n.Now() > start+8*time.Second {
			period = 100 * time.Millisecond
		}
		d := from.Send(group)
		n.Run(period)
		worst.over = !d.looped()
		for _, h := range n.Hosts {
			if h.Filter(group).Any() && d.Copies[h.Segment] == 0 {
				lost[h] += period
				worst.lost, worst.over = max(worst.lost, lost[h]), false
			}
		}
		if d.looped() {
			worst.looped += period
		}
	}
	return worst
}

// loseSome drops a quarter of the control packets for a while, but no station's twice in a row.
func (n *Network) loseSome(d time.Duration) {
	dropped := map[string]bool{}
	n.Drop = func(from string, on *Segment, p pim.Packet) bool {
		key := fmt.Sprint(from, on.Name, p.Protocol, p.Payload[0])
		dropped[key] = !dropped[key] && n.Rand.IntN(3) == 0
		return dropped[key]
	}
	n.after(d, func() { n.Drop = nil })
}

// bounds returns what an incident may cost. The loss includes the 1 or 2 s for which the
// router or port is away.
func bounds(mode pim.Mode, lossy bool) outage {
	bound := outage{lost: 3 * time.Second, looped: 100 * time.Millisecond}
	if lossy {
		bound.lost = 70 * time.Second // a Join is repeated after a minute
	}
	switch {
	case lossy && (mode == pim.Bidir || mode == pim.SSBidir):
		bound.looped = time.Second
	case lossy:
		bound.looped = 4 * time.Second // an Assert after a second
	case mode == pim.Dense:
		bound.looped *= 2 // a datagram when the flood returns, among the slow samples
	}
	return bound
}

func TestIncidentsInRandomNetworks(t *testing.T) {
	for _, mode := range []pim.Mode{pim.Bidir, pim.SSBidir, pim.Sparse, pim.SSM, pim.Dense, pim.BidirUMP} {
		t.Run(string(mode), func(t *testing.T) {
			forSomeSeeds(t, 0.1, func(t *testing.T, n *Network) int {
				t.Helper()
				return sufferIncidents(t, n, mode)
			})
		})
	}
}

func sufferIncidents(t *testing.T, n *Network, mode pim.Mode) (members int) {
	t.Helper()
	if mode == pim.BidirUMP {
		n.Family = inet.IPv4
	}
	grow(n, 2+n.Rand.IntN(6))
	group, source, r := n.Group(0, 1), pick(n, n.Hosts), pim.Range{Groups: n.Groups(0), Mode: mode}
	if mode != pim.SSM && mode != pim.Dense {
		r.RP = pick(n, n.Routers).Loopback
	}
	if addRanges(n, r); n.Rand.IntN(2) == 0 {
		n.Skew = flatten
	}
	n.Start()
	for _, h := range n.Hosts {
		if n.Rand.IntN(2) == 0 {
			h.Listen(group, pick(n, []Filter{{Sources: []netip.Addr{source.Addr}}, {Exclude: mode != pim.SSM}}))
			members++
		}
	}
	n.Run(10 * time.Second)
	n.suffering(source, group)
	for _, i := range incidents {
		p, lossy := pick(n, pick(n, n.Routers).Ports), n.Rand.IntN(4) == 0
		if lossy {
			n.loseSome(3 * time.Second)
		}
		i.happen(n, p)
		if o, bound := n.suffering(source, group), bounds(mode, lossy); o.lost > bound.lost || o.looped > bound.looped || !o.over {
			t.Errorf("%s, with lost packets %t: %v", i.name, lossy, o)
		}
	}
	return members
}
