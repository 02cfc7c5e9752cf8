package membership

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/pim/internal/clock"
)

const lanGroups, lanSources = 2, 4

type failer interface {
	Fatalf(format string, args ...any)
}

// A lan is a link without loss, with two routers and some model hosts. Every
// message crosses it in its wire format.
type lan struct {
	plan
	t       failer
	clock   *clock.Clock
	routers []*router
	hosts   []*host
}

func newLAN(t failer, family inet.Family, seed uint64) *lan {
	l := &lan{plan: plan{family}, t: t, clock: clock.New(seed)}
	for _, n := range []int{lowerRouter, higherRouter} {
		r := &router{lan: l, told: make(map[netip.Addr]Filter)}
		r.Machine = New(l.clock, Defaults(), l.node(n), ethernetMTU, r)
		l.routers = append(l.routers, r)
	}
	return l
}

func (l *lan) run(d time.Duration) { l.clock.Advance(l.clock.Now().Add(d)) }

func (l *lan) after(d time.Duration, do func()) {
	timer := new(clock.Timer)
	timer.Init(l.clock, do)
	timer.Set(d)
}

func (l *lan) send(from netip.Addr, m gmp.Message) {
	to := gmp.Destination(m, l.family)
	m, err := gmp.Parse(gmp.Marshal(m, from, to), from, to)
	if err != nil {
		l.t.Fatalf("from %v: %v", from, err)
	}
	l.after(0, func() {
		for _, r := range l.routers {
			r.Receive(from, m)
		}
		if q, ok := m.(*gmp.Query); ok {
			for _, h := range l.hosts {
				h.answer(q)
			}
		}
	})
}

// merge returns the least filter that satisfies every host (RFC 3376 3.2).
func (l *lan) merge(group netip.Addr) (f Filter) {
	f.Exclude = slices.ContainsFunc(l.hosts, func(h *host) bool { return h.filters[group].Exclude })
	for n := range lanSources {
		s := l.source(n + 1)
		wanted := slices.ContainsFunc(l.hosts, func(h *host) bool { return h.filters[group].Wants(s) })
		if wanted != f.Exclude {
			f.Sources = append(f.Sources, s)
		}
	}
	return f
}

// A router is a machine whose owner checks each change as it comes.
type router struct {
	*Machine
	lan  *lan
	told map[netip.Addr]Filter
}

func (r *router) SendQuery(q *gmp.Query)        { r.lan.send(r.self, q) }
func (r *router) Refused(l Limit)               { r.lan.t.Fatalf("%v reached the %v", r.self, l) }
func (r *router) Warn(msg string, _ netip.Addr) { r.lan.t.Fatalf("%v warned: %s", r.self, msg) }

func (r *router) MembershipChanged(group netip.Addr, _ []netip.Addr) {
	f := r.Filter(group)
	if reflect.DeepEqual(f, r.told[group]) {
		r.lan.t.Fatalf("%v reported a change, but %v is still %v", r.self, group, f)
	}
	r.told[group] = f
	r.checkNobodyIsCutOff(group)
}

func (r *router) checkNobodyIsCutOff(group netip.Addr) {
	if r.stopped {
		return
	}
	for _, h := range r.lan.hosts {
		for n := range lanSources + 1 { // source 0 is one that no host ever names
			if s := r.lan.source(n); h.filters[group].Wants(s) && !r.told[group].Wants(s) {
				r.lan.t.Fatalf("at %v, %v cuts off %v from (%v, %v)", r.clock.Since(0), r.self, h.addr, s, group)
			}
		}
	}
}

// A host follows RFC 3376 5, or the older rules, without retransmissions.
type host struct {
	lan     *lan
	addr    netip.Addr
	version gmp.Version
	filters map[netip.Addr]Filter
}

func (h *host) report(group netip.Addr, t gmp.RecordType, sources []netip.Addr) {
	h.lan.send(h.addr, &gmp.Report{Version: h.version, Records: []gmp.Record{{Type: t, Group: group, Sources: sources}}})
}

// listen reports a new filter. It counts as the host's wish once the routers have
// had the chance to hear of it.
func (h *host) listen(group netip.Addr, f Filter) {
	old := h.filters[group]
	added, removed := sourceSet(f.Sources).minus(old.Sources), sourceSet(old.Sources).minus(f.Sources)
	switch {
	case h.version < gmp.V3 && f.Exclude:
		h.report(group, gmp.IsExclude, nil)
	case h.version == gmp.V2 && old.Exclude:
		h.report(group, gmp.ToInclude, nil)
	case h.version < gmp.V3: // IGMPv1 leaves in silence
	case f.Exclude && !old.Exclude:
		h.report(group, gmp.ToExclude, f.Sources)
	case old.Exclude && !f.Exclude:
		h.report(group, gmp.ToInclude, f.Sources)
	case f.Exclude:
		h.report(group, gmp.Allow, removed)
		h.report(group, gmp.Block, added)
	default:
		h.report(group, gmp.Allow, added)
		h.report(group, gmp.Block, removed)
	}
	delete(h.filters, group)
	h.lan.run(0)
	h.filters[group] = f
}

func (h *host) answer(q *gmp.Query) {
	within := q.MaxResponse
	if h.version == gmp.V1 {
		within = 10 * time.Second
	}
	for n := range lanGroups {
		group := h.lan.group(n)
		if q.Group.IsValid() && (q.Group != group || h.version == gmp.V1) {
			continue
		}
		h.lan.after(h.lan.clock.Between(time.Millisecond, within), func() {
			switch f := h.filters[group]; {
			case h.version == gmp.V3 && len(q.Sources) > 0:
				h.report(group, gmp.IsInclude, sourceSet(q.Sources).where(f.Wants))
			case f.Exclude:
				h.report(group, gmp.IsExclude, f.Sources)
			case f.Any():
				h.report(group, gmp.IsInclude, f.Sources)
			}
		})
	}
}

func (h *host) drawFilter(t *rapid.T) Filter {
	f := Filter{Exclude: rapid.Bool().Draw(t, "exclude")}
	for n := range lanSources {
		if h.version == gmp.V3 && rapid.Bool().Draw(t, "listed") {
			f.Sources = append(f.Sources, h.lan.source(n+1))
		}
	}
	return f
}

// Whatever hosts do, no router ever withholds what one of them wants, and once
// they are quiet each router wants exactly their merge.
func TestRoutersConvergeOnWhatHostsWant(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		family := rapid.SampledFrom([]inet.Family{inet.IPv4, inet.IPv6}).Draw(t, "family")
		l := newLAN(t, family, rapid.Uint64().Draw(t, "seed"))
		versions := []gmp.Version{gmp.V3, gmp.V3, gmp.V3, gmp.V3, gmp.V2}
		if family == inet.IPv4 {
			versions = append(versions, gmp.V1)
		}
		for i, v := range rapid.SliceOfN(rapid.SampledFrom(versions), 2, 5).Draw(t, "hosts") {
			l.hosts = append(l.hosts, &host{l, l.node(someHost + i), v, make(map[netip.Addr]Filter)})
		}
		l.run(0)

		pauses := []time.Duration{0, 300 * time.Millisecond, time.Second, 5 * time.Second, 100 * time.Second}
		for range rapid.IntRange(1, 40).Draw(t, "steps") {
			h := l.hosts[rapid.IntRange(0, len(l.hosts)-1).Draw(t, "host")]
			group := l.group(rapid.IntRange(0, lanGroups-1).Draw(t, "group"))
			h.listen(group, h.drawFilter(t))
			for _, r := range l.routers {
				r.checkNobodyIsCutOff(group)
			}
			l.run(rapid.SampledFrom(pauses).Draw(t, "pause"))
		}

		// A stale wish takes one GMI to go, and what it hid a query and a GMI more.
		l.run(3 * l.routers[0].groupMembershipInterval())
		for _, r := range l.routers {
			if r.Querier() != l.node(lowerRouter) {
				t.Fatalf("%v takes %v for the querier", r.self, r.Querier())
			}
			for n := range lanGroups {
				g := l.group(n)
				if want := l.merge(g); !reflect.DeepEqual(r.Filter(g), want) || !reflect.DeepEqual(r.told[g], want) {
					t.Fatalf("%v has %v for %v and reported %v, want %v", r.self, r.Filter(g), g, r.told[g], want)
				}
			}
			r.Stop()
		}
		l.run(Defaults().QueryResponse) // for the hosts' last answers
		if at, running := l.clock.Next(); running {
			t.Fatalf("after Stop a timer runs until %v", at.Sub(0))
		}
	})
}
