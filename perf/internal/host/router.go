package host

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/packet"
	"ramify/pim/wire"
)

// RFC 7761 4.11.
const (
	helloPeriod                 = 30 * time.Second
	helloHoldtime wire.Holdtime = 105
)

const maxNeighbors = 256

// A router is a PIM neighbour that only ever joins. Its DR priority is zero and
// it makes no DF offers, so it takes no duty on the link.
type router struct {
	*Host
	peers      netip.Addr // ALL-PIM-ROUTERS
	generation uint32
	neighbors  map[netip.Addr]neighbor
	df         netip.Addr // of the RP; to know one is to know that the range is BIDIR
	joinedTo   netip.Addr
}

type neighbor struct {
	generation, priority uint32
	expires              time.Time
}

func newRouter(h *Host) *router {
	r := &router{Host: h, peers: wire.AllRouters(h.speaker), generation: rand.Uint32(), neighbors: map[netip.Addr]neighbor{}, joinedTo: h.Upstream}
	r.hello(helloHoldtime)
	h.every(helloPeriod, func() { r.hello(helloHoldtime) })
	h.every(h.Refresh, func() { r.follow(true) })
	return r
}

func (r *router) hello(hold wire.Holdtime) {
	m := &wire.Hello{Holdtime: &hold, DRPriority: new(uint32(0)), GenerationID: &r.generation, Bidir: true}
	r.multicast(r.peers, inet.PIM, wire.Marshal(m, r.speaker, r.peers))
}

func (r *router) change(from, to packet.Set) {
	r.joinPrune(from.Without(to), false)
	r.joinPrune(to.Without(from), true)
}

func (r *router) close() { r.hello(0) }

// upstream chooses whom to join through. It is invalid while nobody is known.
func (r *router) upstream() (dr netip.Addr) {
	for a, n := range r.neighbors {
		if time.Now().After(n.expires) {
			delete(r.neighbors, a)
		} else if !dr.IsValid() || cmp.Or(cmp.Compare(n.priority, r.neighbors[dr].priority), a.Compare(dr)) > 0 {
			dr = a
		}
	}
	if _, alive := r.neighbors[r.df]; !alive {
		r.df = netip.Addr{}
	}
	return cmp.Or(r.Upstream, r.df, dr)
}

// follow moves the Joins if the upstream neighbour has changed, and otherwise
// sends them again if asked to.
func (r *router) follow(again bool) {
	if next := r.upstream(); next != r.joinedTo {
		r.joinPrune(r.groups.All(), false)
		if r.joinedTo, again = next, true; next.IsValid() && len(r.groups) > 0 {
			r.Log(fmt.Sprintf("joining through %v", next))
		}
	}
	if again {
		r.joinPrune(r.groups.All(), true)
	}
}

func (r *router) hear(d inet.Datagram) {
	if d.Protocol != inet.PIM || d.Destination != r.peers {
		return
	}
	message, err := wire.Parse(d.Payload, d.Source, d.Destination)
	if err != nil {
		return
	}
	switch m := message.(type) {
	case *wire.Hello:
		r.follow(r.hearHello(d.Source, m) && d.Source == r.joinedTo)
	case *wire.Election:
		r.hearElection(d.Source, m)
	case *wire.JoinPrune:
		r.override(m)
	}
}

// hearHello reports whether the neighbour is new or has restarted (RFC 7761 4.3.1).
func (r *router) hearHello(from netip.Addr, m *wire.Hello) (fresh bool) {
	hold := *cmp.Or(m.Holdtime, new(helloHoldtime))
	n := neighbor{*cmp.Or(m.GenerationID, new(uint32)), *cmp.Or(m.DRPriority, new(uint32(1))), time.Now().Add(hold.Duration())}
	if hold == wire.HoldForever {
		n.expires = time.Now().Add(math.MaxInt64)
	}
	old, known := r.neighbors[from]
	if hold == 0 || !known && len(r.neighbors) == maxNeighbors {
		delete(r.neighbors, from)
		return false
	}
	r.neighbors[from] = n
	if fresh = !known || old.generation != n.generation; fresh {
		r.hello(helloHoldtime) // it ignores Joins from a router that it has not met
	}
	return fresh
}

// hearElection follows the DF (RFC 5015 3.5.3).
func (r *router) hearElection(from netip.Addr, m *wire.Election) {
	before := r.df
	switch {
	case m.RPA != r.RP || m.Subtype == wire.Offer:
	case m.Subtype == wire.Pass:
		r.df = m.Target
	default:
		r.df = from
	}
	r.follow(r.df != before)
}

// override joins again what another router prunes (RFC 7761 4.5.4).
func (r *router) override(m *wire.JoinPrune) {
	var threatened []netip.Addr
	for _, set := range m.Groups {
		if m.Upstream == r.joinedTo && len(set.Prunes) > 0 && r.groups.Contains(set.Group.Prefix.Addr()) {
			threatened = append(threatened, set.Group.Prefix.Addr())
		}
	}
	r.joinPrune(slices.Values(threatened), true)
}

func (r *router) joinPrune(groups iter.Seq[netip.Addr], join bool) {
	if !r.joinedTo.IsValid() {
		return
	}
	sources, shared := slices.Collect(r.Sources.All()), len(r.Sources) == 0
	if shared {
		sources = []netip.Addr{r.RP}
	}
	// RFC 7761 4.9.5. Ethernet has room for fewer than wire.MaxGroups.
	addressLen := r.speaker.BitLen() / 8
	layout := layout{room: r.room() - 10 - addressLen, group: 8 + addressLen, source: 4 + addressLen}
	hold := wire.Holdtime(min(math.Ceil(3.5*r.Refresh.Seconds()), float64(wire.HoldForever)))
	for entries := range layout.pack(groups, sources, false) {
		m := &wire.JoinPrune{Upstream: r.joinedTo, Holdtime: hold}
		for _, e := range entries {
			set := wire.GroupSet{Group: wire.Group{Prefix: netip.PrefixFrom(e.group, e.group.BitLen()), Bidir: r.df.IsValid()}}
			for _, s := range e.sources {
				set.Joins = append(set.Joins, wire.Source{Addr: s, Sparse: true, Wildcard: shared, RPT: shared})
			}
			if !join {
				set.Joins, set.Prunes = nil, set.Joins
			}
			m.Groups = append(m.Groups, set)
		}
		r.ask(r.peers, inet.PIM, wire.Marshal(m, r.speaker, r.peers))
	}
}
