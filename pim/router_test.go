package pim_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

const (
	packets = "^(up|lan|stub): "
	hellos  = ": hello "
)

// withMember is startBelowDF with a member of G1 on stub.
func (r *rig) withMember() peer {
	df := r.startBelowDF()
	r.host("stub").listens(r.group(1))
	r.want(joinPrunes, joinG1)
	return df
}

func TestShutdown(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.config.Routes = []pim.StaticRoute{{Key: mfib.Key{Groups: r.plan.Groups(1)}, From: "up", To: []string{"lan"}}}
		r.withMember()
		r.Shutdown(r.now)
		r.want(packets+"|tree", "table: tree 1, RPF [], DF []", pruneG1,
			"up: hello 0s", "up: router-termination", "lan: hello 0s", "lan: router-termination", "stub: hello 0s", "stub: router-termination")
		if _, timer := r.Deadline(); timer || r.table.Len() > 0 {
			r.t.Errorf("%d routes are left; a timer runs %t", r.table.Len(), timer)
		}
	})
}

func TestReloadWithoutAChangeChangesNothing(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.withMember()
		r.wantNoChange(r.reload)
		r.wantNoChange(func() { r.setLink("up", r.link("up")) })
		r.wantNoChange(func() { r.reroute(r.rpa, r.routes[r.rpa]) })
	})
}

func TestReloadChangesSettings(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.withMember()
		r.config.Interfaces[0].HelloInterval, r.config.Interfaces[0].JoinPruneInterval = 20*time.Second, 10*time.Second
		r.reload()
		r.want(packets, "up: hello 70s")
		r.wait(75 * time.Second)
		r.want(joinPrunes, joinG1, joinG1)
	})
}

func TestReloadMovesAGroupToAnotherRPA(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		df, old := r.withMember(), r.rpa
		r.rpa = r.remote("RPA2", 2)
		r.routes[r.rpa], r.config.Ranges[0].RP = r.routes[old], r.rpa
		r.reload()
		r.want(packets, "lan: offer RPA infinite", "stub: offer RPA infinite", pruneG1)
		r.wantElections(old)

		df.wins(10)
		r.wait(time.Second)
		r.want(joinPrunes, joinG1)
		r.wantForward("up", r.group(1), "stub")
	})
}

func TestReloadRemovesAndAddsARange(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		df, ranges := r.withMember(), r.config.Ranges
		r.config.Ranges = nil
		r.reload()
		r.want(joinPrunes, pruneG1)
		r.wantForward("up", r.group(1), noRoute)
		r.wait(2 * time.Minute)
		r.want(elections)

		r.config.Ranges = ranges
		r.reload()
		df.wins(10)
		r.wait(time.Second)
		r.wantForward("up", r.group(1), "stub")
	})
}

func TestReloadRemovesAnInterface(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.withMember()
		r.config.Interfaces[2].Name = "new"
		r.reload()
		r.want(joinPrunes+"|"+hellos, "stub: hello 0s", pruneG1)

		r.setLink("new", r.link("new")) // it has stub's number, and nothing else of it
		r.wait(time.Second)
		r.wantForward("up", r.group(1), "")
		r.wantForward("new", r.group(1), "up")
	})
}

func TestReloadDropsNeighborsThatAreNoLongerAllowed(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.withMember()
		kept := r.peer("up", 2).hello().addr
		r.config.Interfaces[0].Neighbors = []netip.Prefix{netip.PrefixFrom(kept, kept.BitLen())}
		r.reload()
		r.want(joinPrunes, pruneG1)
		if n := r.Neighbors(); len(n) != 1 || n[0].Address != kept {
			r.t.Errorf("neighbors: %+v", n)
		}
	})
}

func TestTooManyInterfacesChangeNothing(t *testing.T) {
	r := newRig(t, inet.IPv4)
	r.withMember()
	var c pim.Config
	for i := range mfib.MaxIfaces + 1 {
		c.Interfaces = append(c.Interfaces, pim.Interface{Name: fmt.Sprint("eth", i)})
	}
	r.wantNoChange(func() {
		if err := r.Configure(r.now, c); fmt.Sprint(err) != "257 interfaces are configured; the limit is 256" {
			t.Errorf("error: %v", err)
		}
	})
}

func TestPassiveInterfaceServesHostsAlone(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.config.Interfaces[2].Passive = true
		r.withMember()
		r.wantForward("up", r.group(1), "stub")
		r.wait(2 * time.Minute)
		if sent := r.Messages(r.iface("stub")).Sent; len(sent) != 2 || sent["query"] == 0 || sent["router-advertisement"] == 0 {
			r.t.Errorf("sent %v, want queries and advertisements alone", sent)
		}
	})
}

func TestAddressChanges(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.withMember()
		old, next, l := r.peer("stub", thisRouter).addr, r.peer("stub", 6).addr, r.link("stub")
		// change returns the Hellos that a new list of addresses brings.
		change := func(addresses []netip.Prefix) (hellos []string) {
			r.sent, l.Addresses = nil, addresses
			r.setLink("stub", l)
			for _, p := range r.sent {
				m, _ := wire.Parse(p.Payload, p.Source, p.Destination)
				if h, ok := m.(*wire.Hello); ok {
					hellos = append(hellos, fmt.Sprint(r.name(p.Source), " ", *h.Holdtime, " lists the new one: ", slices.Contains(h.Addresses, next)))
				}
			}
			return hellos
		}
		got := change(append(l.Addresses, netip.PrefixFrom(next, 24)))
		got = append(got, change(slices.DeleteFunc(slices.Clone(l.Addresses), func(p netip.Prefix) bool { return p.Addr() == old }))...)
		want := []string{"self 105 lists the new one: true", "self 0 lists the new one: true", "stub.6 105 lists the new one: false"}
		if !slices.Equal(got, want) {
			r.t.Errorf("Hellos: %q, want %q", got, want)
		}
		r.wait(time.Second)
		r.wantForward("up", r.group(1), "stub") // the host has not spoken again
	})
}

func TestHelloFitsTheMTU(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.start()
		l := r.link("lan")
		for i := range 500 {
			l.Addresses = append(l.Addresses, netip.PrefixFrom(r.plan.Addr(2000+i, 1), 24))
		}
		r.setLink("lan", l)
		if size := r.plan.Family.HeaderLen() + len(r.sent[len(r.sent)-1].Payload); size > l.MTU || size < l.MTU-100 {
			r.t.Errorf("the Hello takes %d bytes", size)
		}
	})
}

func TestFamiliesShareAnInterfaceAndNothingElse(t *testing.T) {
	r, v6 := newRig(t, inet.IPv4), newRig(t, inet.IPv6)
	r.withMember()
	both := r.link("stub")
	both.Addresses = append(both.Addresses, v6.link("stub").Addresses...)
	r.setLink("stub", both)
	r.want(packets, "stub: router-advertisement", "stub: query", "stub: hello 105s")
	r.setLink("stub", r.link("stub"))
	r.want(packets, "stub: hello 0s", "stub: router-termination")
	if p := r.sent[len(r.sent)-1]; !p.Source.Is6() {
		t.Errorf("the goodbye came from %v", p.Source)
	}
	r.wantForward("up", r.group(1), "stub")
}

func TestStaticRoutesOverrideWhatTheyCover(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.withMember()
		g1, g2 := r.group(1), r.group(2)
		static := func(source netip.Addr, groups netip.Prefix) {
			r.config.Routes = []pim.StaticRoute{{Key: mfib.Key{Source: source, Groups: groups}, From: "up", To: []string{"lan", "tap"}}}
			r.reload()
		}
		single, wide := mfib.GroupKey(netip.Addr{}, g1).Groups, netip.PrefixFrom(g1, 8).Masked()
		for _, groups := range []netip.Prefix{single, r.plan.Groups(0), wide} {
			for _, source := range []netip.Addr{{}, r.source()} {
				static(source, groups)
				r.wantForward("up", g1, "lan tap")
				r.wantForward("stub", g1, rejected)
				if r.table.Len() != len(r.Keys()) {
					r.t.Errorf("%d routes in the table, but it lists %v", r.table.Len(), r.Keys())
				}
			}
		}
		static(r.rpa, single) // another source's
		r.wantForward("up", g1, "stub")

		// Members come and go beneath it.
		static(netip.Addr{}, mfib.GroupKey(netip.Addr{}, g2).Groups)
		r.host("stub").listens(g2)
		r.wantForward("up", g2, "lan tap")
		r.host("stub").leaves(g2)
		r.wait(2 * time.Second)
		r.wantForward("up", g2, "lan tap")

		static(netip.Addr{}, wide)
		r.config.Routes = nil
		r.reload()
		r.wantForward("up", g1, "stub")
		r.wantForward("stub", g2, "up")
	})
}

func TestInterfaceOfAStaticRouteAloneIsSilent(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		key := mfib.Key{Groups: r.plan.Groups(1)}
		r.config.Routes = []pim.StaticRoute{{Key: key, From: "tap", To: []string{"lan"}}}
		r.start()
		r.want("^tap: ")
		r.wantForward("tap", r.group(1001), "lan")
		if s, _ := r.Route(key); s.Mode != "static" || s.RPF != "tap" || !slices.Equal(s.Out, []string{"lan"}) {
			r.t.Errorf("the route is %+v", s)
		}
	})
}

func TestRefusedMembersGetTheirRouteOnceThereIsRoom(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.config.Limits.Routes = 2 // the range and one group
		r.withMember()
		g1, g2, g3 := r.group(1), r.group(2), r.group(3)
		r.host("stub").listens(g2)
		r.wait(time.Minute)
		r.wantForward("up", g2, "")
		r.wantRefused("stub", counts{"route_limit": 1})

		r.host("stub").leaves(g1)
		r.wait(12 * time.Second)
		r.wantForward("up", g2, "stub")

		// The same, when another link takes the room first.
		r.host("stub").listens(g3)
		r.host("stub").leaves(g2)
		r.wait(2 * time.Second)
		r.host("lan").listens(g3)
		r.wantForward("up", g3, "lan stub")
	})
}

func TestLateCallerDoesNotRushAnElection(t *testing.T) {
	r := newRig(t, inet.IPv4)
	r.reload()
	r.setLink("lan", r.link("lan"))
	r.setLink("up", r.link("up"))
	r.Advance(r.now.Add(time.Minute))
	r.want("^lan"+elections, "lan: offer RPA 110/20")
}
