package sim

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"ramify/mfib"
	"ramify/pim"
)

// The commands of a script. testdata/README.md describes them.

var setUp = []command{
	{"router NAME SEGMENTS...", func(s *script, a []string) {
		r := s.AddRouter(a[0])
		for _, word := range a[1:] {
			name, cost, _ := strings.Cut(word, ":")
			if !slices.ContainsFunc(s.Segments, func(s *Segment) bool { return s.Name == name }) {
				s.AddSegment(name)
			}
			r.Attach(s.segment(name)).Cost = uint32(s.number(cmp.Or(cost, "10")))
		}
	}},
	{"host NAME SEGMENT", func(s *script, a []string) { s.AddHost(a[0], s.segment(a[1])) }},
	{"range RANGE MODE loopback ROUTER", func(s *script, a []string) { s.addRange(a[0], a[1], s.router(a[2]).Loopback) }},
	{"range RANGE MODE phantom SEGMENT", func(s *script, a []string) { s.addRange(a[0], a[1], s.segment(a[2]).Phantom()) }},
	{"range RANGE MODE learned ROUTER ROUTER", func(s *script, a []string) {
		s.router(a[2]).standAsRP(s.Groups(block(a[0])), a[1] == "bidir", 1)
		s.router(a[3]).standAsBSR(1, netip.Prefix{})
	}},
	{"flat metrics", func(s *script, _ []string) { s.Skew = flatten }},
	{"misroute ROUTER RANGE SEGMENT ROUTER", func(s *script, a []string) {
		s.Skew = func(from *Router, to netip.Addr, r *pim.Route) {
			if from.Name == a[0] && to == s.rpas[a[1]] {
				*r = pim.Route{Interface: a[2], Gateway: s.port(a[3], a[2]).Primary, Preference: 1, PrefixLen: uint8(to.BitLen())}
			}
		}
	}},
}

// flatten gives every route one metric, as routing daemons do in the kernel.
func flatten(_ *Router, _ netip.Addr, r *pim.Route) {
	if r.Gateway.IsValid() {
		r.Metric = 20
	}
}

// change edits a router's settings for a segment, and reloads it if it runs.
func (s *script) change(router, segment string, edit func(*pim.Interface)) {
	edit(&s.router(router).Config.Interfaces[s.port(router, segment).iface])
	s.router(router).Reload()
}

func (s *script) addRange(name, mode string, rp netip.Addr) {
	if s.rpas[name] = rp; mode == "ssm" || mode == "dense" {
		rp = netip.Addr{}
	}
	addRanges(s.Network, pim.Range{Groups: s.Groups(block(name)), Mode: pim.Mode(mode), RP: rp})
}

var actions = []command{
	{"start", func(s *script, _ []string) { s.Start() }},
	{"start ROUTER", func(s *script, a []string) { s.router(a[0]).Start() }},
	{"stop ROUTER", func(s *script, a []string) { s.router(a[0]).Stop() }},
	{"resign ROUTER", func(s *script, a []string) { s.router(a[0]).Resign() }},
	{"kill ROUTER", func(s *script, a []string) { s.router(a[0]).Kill() }},
	{"hang ROUTER", func(s *script, a []string) { s.router(a[0]).Hang(true) }},
	{"resume ROUTER", func(s *script, a []string) { s.router(a[0]).Hang(false) }},
	{"unconfigure ROUTER RANGE", func(s *script, a []string) {
		r := s.router(a[0])
		r.Config.Ranges = slices.DeleteFunc(r.Config.Ranges, func(r pim.Range) bool { return r.Groups == s.Groups(block(a[1])) })
		r.Reload()
	}},
	{"mode ROUTER RANGE MODE", func(s *script, a []string) {
		r := s.router(a[0])
		for i, configured := range r.Config.Ranges {
			if configured.Groups == s.Groups(block(a[1])) {
				r.Config.Ranges[i].Mode = pim.Mode(a[2])
			}
		}
		r.Reload()
	}},
	{"configure ROUTER RANGE MODE ROUTER", func(s *script, a []string) {
		r, groups := s.router(a[0]), s.Groups(block(a[1]))
		r.Config.Ranges = slices.DeleteFunc(r.Config.Ranges, func(r pim.Range) bool { return r.Groups == groups })
		r.Config.Ranges = append(r.Config.Ranges, pim.Range{Groups: groups, Mode: pim.Mode(a[2]), RP: s.router(a[3]).Loopback})
		r.Reload()
	}},
	{"bound ROUTER SEGMENT RANGES...", func(s *script, a []string) {
		s.change(a[0], a[1], func(i *pim.Interface) {
			i.Boundary = nil
			for _, name := range a[2:] {
				i.Boundary = append(i.Boundary, s.Groups(block(name)))
			}
		})
	}},
	{"refresh ROUTER SEGMENT TIME", func(s *script, a []string) {
		s.change(a[0], a[1], func(i *pim.Interface) { i.JoinPruneInterval = s.duration(a[2]) })
	}},
	{"bfd SEGMENT TIME TIME", func(s *script, a []string) {
		for _, p := range s.segment(a[0]).Ports {
			s.change(p.Router.Name, a[0], func(i *pim.Interface) { i.BFD, i.OfferInterval = s.duration(a[1]), s.duration(a[2]) })
		}
	}},
	{"block ROUTER SEGMENT", func(s *script, a []string) { s.port(a[0], a[1]).Blocked = true }},
	{"deafen ROUTER SEGMENT", func(s *script, a []string) { s.port(a[0], a[1]).Deaf = true }},
	{"down ROUTER SEGMENT", func(s *script, a []string) { s.port(a[0], a[1]).SetUp(false) }},
	{"up ROUTER SEGMENT", func(s *script, a []string) { s.port(a[0], a[1]).SetUp(true) }},
	{"cost ROUTER SEGMENT COST", func(s *script, a []string) { s.port(a[0], a[1]).Cost = uint32(s.number(a[2])) }},
	{"reroute", func(s *script, _ []string) { s.Reroute(0) }},
	{"join HOST GROUP", func(s *script, a []string) { s.host(a[0]).Listen(s.group(a[1]), AnySource()) }},
	{"join HOST GROUP only HOSTS...", func(s *script, a []string) { s.host(a[0]).Listen(s.group(a[1]), Filter{Sources: s.sources(a[2:])}) }},
	{"join HOST GROUP except HOSTS...", func(s *script, a []string) {
		s.host(a[0]).Listen(s.group(a[1]), Filter{Exclude: true, Sources: s.sources(a[2:])})
	}},
	{"leave HOST GROUP", func(s *script, a []string) { s.host(a[0]).Listen(s.group(a[1]), Filter{}) }},
	{"lose ROUTER SEGMENT KINDS...", func(s *script, a []string) {
		for _, kind := range a[2:] {
			s.dropped = append(s.dropped, s.port(a[0], a[1]).Router.Name+" "+a[1]+" "+kind)
		}
	}},
	{"heal", func(s *script, _ []string) {
		s.dropped = nil
		for _, r := range s.Routers {
			for _, p := range r.Ports {
				p.Blocked, p.Deaf = false, false
			}
		}
	}},
	{"trace WORDS...", func(s *script, a []string) {
		if s.traced = a; slices.Contains(a, "election") {
			s.traced = append(a, "offer", "winner", "backoff", "pass")
		}
	}},
	{"run TIME", func(s *script, a []string) { s.Run(s.duration(a[0])) }},
}

var expectations = []command{
	{"expect df RANGE SEGMENT ROUTER", func(s *script, a []string) {
		for _, view := range s.elections(a[0], s.segment(a[1])) {
			s.expect(view.df, a[2])
		}
	}},
	{"expect acting RANGE SEGMENT ROUTERS...", func(s *script, a []string) {
		var acting []string
		for _, view := range s.elections(a[0], s.segment(a[1])) {
			if view.df == view.router {
				acting = append(acting, view.router)
			}
		}
		s.expect(strings.Join(acting, " "), strings.Join(a[2:], " "))
	}},
	{"expect HOST sends GROUP over SEGMENTS...", func(s *script, a []string) {
		d := s.host(a[0]).Send(s.group(a[1]))
		var crossed []string
		for segment, copies := range d.Copies {
			crossed = append(crossed, slices.Repeat([]string{segment.Name}, copies)...)
		}
		slices.Sort(crossed)
		s.expect(strings.Join(crossed, " "), strings.Join(slices.Sorted(slices.Values(a[2:])), " "))
	}},
	{"expect HOST streams GROUP to HOST for TIME losing TIME", func(s *script, a []string) {
		lost, arrived := s.stream(s.host(a[0]), s.group(a[1]), s.host(a[2]), s.duration(a[3]))
		if lost > s.duration(a[4]) || !arrived {
			s.expect(fmt.Sprintf("a loss of %v; the last datagram arrived: %t", lost, arrived), "")
		}
	}},
	{"expect HOST streams GROUP to HOST for TIME losing TIME looping TIME", func(s *script, a []string) {
		o := s.outage(s.host(a[0]), s.group(a[1]), s.host(a[2]), s.duration(a[3]))
		if o.lost > s.duration(a[4]) || o.looped > s.duration(a[5]) || !o.over {
			s.expect(o.String(), "")
		}
	}},
	{"expect rival SEGMENT ROUTER ROUTER", func(s *script, a []string) {
		got := "none"
		for _, e := range s.router(a[1]).Engine.Elections() {
			if e.Interface == a[0] && e.Rival.IsValid() {
				got = s.segment(a[0]).Owner(e.Rival)
			}
		}
		s.expect(got, a[2])
	}},
	{"expect state GROUP in ROUTERS...", func(s *script, a []string) {
		var holders []string
		for _, r := range s.Routers {
			if r.Engine != nil && slices.Contains(r.Engine.Keys(), mfib.GroupKey(netip.Addr{}, s.group(a[0]))) {
				holders = append(holders, r.Name)
			}
		}
		s.expect(cmp.Or(strings.Join(holders, " "), "none"), strings.Join(a[1:], " "))
	}},
	{"expect silence", func(s *script, _ []string) { checkSilence(s.t, s.Network) }},
}

// A view is who a router takes for the DF: a router, "none" or "rpl".
type view struct{ router, df string }

// elections returns the views of the routers on a segment that have a range.
func (s *script) elections(groups string, on *Segment) (views []view) {
	for _, p := range on.Ports {
		if !p.Live() {
			continue
		}
		for _, e := range p.Router.Engine.Elections() {
			switch {
			case e.RPA != s.rpas[groups] || e.Interface != on.Name:
			case e.State == "rpl":
				views = append(views, view{p.Router.Name, "rpl"})
			case e.DF.IsValid():
				views = append(views, view{p.Router.Name, on.Owner(e.DF)})
			default:
				views = append(views, view{p.Router.Name, "none"})
			}
		}
	}
	if len(views) == 0 {
		s.fatalf("no router there has the range")
	}
	return views
}

// stream sends a datagram every millisecond, none of which may cross a segment
// twice. It returns for how long they were lost, and whether the last arrived.
func (s *script) stream(from *Host, group netip.Addr, to *Host, d time.Duration) (lost time.Duration, arrived bool) {
	for range d / time.Millisecond {
		s.Run(time.Millisecond)
		delivery := from.Send(group)
		for segment, copies := range delivery.Copies {
			if copies > 1 {
				s.fatalf("at %v, %d copies crossed %s", s.Now(), copies, segment.Name)
			}
		}
		if arrived = delivery.Copies[to.Segment] == 1; !arrived {
			lost += time.Millisecond
		}
	}
	fmt.Fprintf(&s.transcript, "%8.3f  %s lost %v of %s's stream\n", s.Now().Seconds(), to.Name, lost, from.Name)
	return lost, arrived
}
