package e2e

import (
	"net/netip"
	"slices"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// A filterChain is h1, h2 - r1 - r2 - r3 - h3 over the LANs a to d, with the RPA
// on r1 and a source on each of h1 and h2.
type filterChain struct {
	t            *testing.T
	routers      []*lab.Router
	links        []*lab.Link // b, c and d: the one below each router
	captures     []*lab.Capture
	edge         *lab.Port // h3's
	wanted, junk *lab.Sender
}

func startFilterChain(t *testing.T, f inet.Family, modes ...string) *filterChain {
	t.Helper()
	l := routed(t, lab.LAN("a", "h1", "h2", "r1"), lab.LAN("b", "r1", "r2"), lab.LAN("c", "r2", "r3"), lab.LAN("d", "r3", "h3"))
	c := &filterChain{t: t, links: l.Links[1:], edge: l.Node("h3").Ports[0]}
	c.wanted, c.junk = labtest.Sender(t, l.Node("h1"), labtest.Group(f, 1)), labtest.Sender(t, l.Node("h2"), labtest.Group(f, 1))
	for i, link := range c.links {
		n := link.Ports[0].Node
		c.captures = append(c.captures, labtest.Capture(t, link))
		config := n.Interfaces(`last_member_interval = "100ms"`) + labtest.Range(f, modes[i], l.Node("r1").Loopback(f))
		c.routers = append(c.routers, labtest.Start(t, n, config))
	}
	return c
}

func (c *filterChain) join(filter lab.Filter) *lab.Receiver {
	c.t.Helper()
	r, err := c.edge.Join(c.wanted.Group, filter)
	check(c.t, err)
	return r
}

// sends reports whether a router's best route for a source leads down the chain.
func (c *filterChain) sends(router int, s *lab.Sender) bool {
	var best status.Route
	for _, route := range lab.Show(c.routers[router], api.Routes) {
		if route.Groups == hostPrefix(s.Group) && (route.Source == s.Source || !route.Source.IsValid() && !best.Source.IsValid()) {
			best = route
		}
	}
	return slices.Contains(best.Out, c.links[router].Name)
}

// wantOn requires that the receiver gets one sender exactly once, that each link
// carries it once, and that the other sender crosses just the links named.
func (c *filterChain) wantOn(r *lab.Receiver, heard, other *lab.Sender, links ...string) {
	c.t.Helper()
	const burst = 50
	labtest.ExactlyOnce(c.t, heard, r)
	for i, link := range c.links {
		labtest.Await(c.t, "the filter above "+link.Name, func() bool { return c.sends(i, other) == slices.Contains(links, link.Name) })
	}
	first := map[*lab.Sender]lab.Sequence{heard: heard.Sent(), other: other.Sent()}
	check(c.t, other.Send(burst))
	check(c.t, heard.Send(burst)) // which follows the same way, behind them
	for i, link := range c.links {
		crossed := func(s *lab.Sender) (copies int) {
			for _, frame := range c.captures[i].Frames() {
				if n, ok := labtest.Datagram(frame, s); ok && n >= first[s] {
					copies++
				}
			}
			return copies
		}
		labtest.Await(c.t, "the burst on "+link.Name, func() bool { return crossed(heard) >= burst })
		want := 0
		if slices.Contains(links, link.Name) {
			want = burst
		}
		if crossed(heard) != burst || crossed(other) != want {
			c.t.Errorf("%s carried %d from %v and %d from %v, want %d and %d", link.Name, crossed(heard), heard.Source, crossed(other), other.Source, burst, want)
		}
	}
}

func TestSSBidirSourceMembershipKeepsOtherSourcesOffEveryLink(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		c := startFilterChain(t, f, "ssbidir", "ssbidir", "ssbidir")
		r := c.join(lab.Filter{Include: []netip.Addr{c.junk.Source}})
		c.wantOn(r, c.junk, c.wanted)
		check(t, r.Change(c.edge, lab.AddSource, c.wanted))
		c.wantOn(r, c.wanted, c.junk, "b", "c", "d")
		check(t, r.Change(c.edge, lab.DropSource, c.junk))
		c.wantOn(r, c.wanted, c.junk)

		r.Leave()
		for _, router := range c.routers {
			labtest.Await(t, "the state to go from "+router.Node.Name, func() bool {
				_, found := lab.Find(router, api.Routes, func(r status.Route) bool { return r.Groups == hostPrefix(c.wanted.Group) })
				return !found
			})
		}
	})
}

func TestSSBidirBlockedSourceStaysOffEveryLink(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		c := startFilterChain(t, f, "ssbidir", "ssbidir", "ssbidir")
		r := c.join(lab.Filter{})
		check(t, r.Change(c.edge, lab.BlockSource, c.junk))
		c.wantOn(r, c.wanted, c.junk)
		check(t, r.Change(c.edge, lab.UnblockSource, c.junk))
		c.wantOn(r, c.junk, c.wanted, "b", "c", "d")
		check(t, r.Change(c.edge, lab.BlockSource, c.junk))
		c.wantOn(r, c.wanted, c.junk)

		frames := labtest.SentBy(c.captures[1], c.links[1].Ports...)
		labtest.Faultless(t, frames)
		for what, filter := range map[string]string{
			"Hello option":   "pim.optiontype == 62372",
			"Prune(S,G,rpt)": "pim.numprunes == 1 && pim.group_addr.flags.b == 1 && pim.source_addr.flags == 5",
		} {
			if len(labtest.Tshark(t, frames, "-Y", filter)) == 0 {
				t.Errorf("tshark saw no %s", what)
			}
		}
	})
}

func TestSSBidirAcrossAPlainRouter(t *testing.T) {
	t.Parallel()
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		c := startFilterChain(t, f, "ssbidir", "bidir", "ssbidir")
		c.wantOn(c.join(lab.Filter{Include: []netip.Addr{c.wanted.Source}}), c.wanted, c.junk, "b", "c")
	})
}
