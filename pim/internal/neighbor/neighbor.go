package neighbor

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/ordered"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

// A Neighbor is another router on the link.
type Neighbor struct {
	Addr      netip.Addr
	Hello     *wire.Hello  // its latest
	MAC       inet.MAC     // which that came from
	Secondary []netip.Addr // those of Hello's addresses that are its own
	Since     clock.Time
	liveness  clock.Timer
}

// Expires returns the time until the neighbour is given up.
func (n *Neighbor) Expires() time.Duration { return n.liveness.Remaining() }

// Neighbors returns the neighbours by address. The caller must not change it.
func (d *Discovery) Neighbors() []*Neighbor { return d.neighbors }

// Neighbor returns the neighbour with a primary address, or nil.
func (d *Discovery) Neighbor(addr netip.Addr) *Neighbor {
	if i, found := d.search(addr); found {
		return d.neighbors[i]
	}
	return nil
}

// NBR returns the neighbour that owns a primary or secondary address, or nil.
func (d *Discovery) NBR(addr netip.Addr) *Neighbor {
	if n := d.Neighbor(addr); n != nil {
		return n
	}
	return d.owners[addr]
}

func (d *Discovery) search(addr netip.Addr) (int, bool) {
	return slices.BinarySearchFunc(d.neighbors, addr, func(n *Neighbor, a netip.Addr) int { return n.Addr.Compare(a) })
}

// Receive processes a Hello. It reports false if the link has no room for
// another neighbour.
func (d *Discovery) Receive(from netip.Addr, mac inet.MAC, h *wire.Hello) bool {
	holdtime := *cmp.Or(h.Holdtime, new(defaultHoldtime))
	i, known := d.search(from)
	if holdtime == 0 {
		if known {
			d.remove(d.neighbors[i])
		}
		return true
	}

	event := Refreshed
	switch {
	case !known && len(d.neighbors) >= d.config.MaxNeighbors:
		return false
	case !known:
		event = Up
		n := &Neighbor{Addr: from}
		n.liveness.Init(d.clock, func() { d.remove(n) })
		d.neighbors = slices.Insert(d.neighbors, i, n)
	case restarted(d.neighbors[i].Hello, h):
		event = Restarted
	}

	n := d.neighbors[i]
	n.Hello, n.MAC = h, mac
	n.liveness.Set(Lifetime(holdtime))
	d.claimSecondary(n)
	if event != Refreshed {
		n.Since = d.clock.Now()
		d.answer()
	}
	d.owner.NeighborChanged(n, event)
	return true
}

func restarted(old, now *wire.Hello) bool {
	return now.GenerationID != nil && (old.GenerationID == nil || *old.GenerationID != *now.GenerationID)
}

// claimSecondary follows RFC 7761 4.3.4: the latest claim to an address wins.
func (d *Discovery) claimSecondary(n *Neighbor) {
	d.releaseSecondary(n)
	n.Secondary = slices.DeleteFunc(slices.Clone(n.Hello.Addresses), func(a netip.Addr) bool { return a == n.Addr })
	slices.SortFunc(n.Secondary, netip.Addr.Compare)
	var losers ordered.Set[*Neighbor]
	for _, a := range n.Secondary {
		if other := d.owners[a]; other != nil && other != n {
			losers.Add(other)
		}
		d.owners[a] = n
	}
	for other := range losers.All() {
		other.Secondary = slices.DeleteFunc(other.Secondary, func(a netip.Addr) bool { return d.owners[a] == n })
		d.owner.Warn("two neighbors claim the same secondary address", n.Addr)
	}
}

func (d *Discovery) releaseSecondary(n *Neighbor) {
	for _, a := range n.Secondary {
		delete(d.owners, a)
	}
}

// Retain gives up the neighbours that are no longer allowed.
func (d *Discovery) Retain(allowed func(netip.Addr) bool) {
	for _, n := range slices.Clone(d.neighbors) {
		if !allowed(n.Addr) {
			d.remove(n)
		}
	}
}

func (d *Discovery) remove(n *Neighbor) {
	n.liveness.Stop()
	d.releaseSecondary(n)
	d.neighbors = slices.DeleteFunc(d.neighbors, func(other *Neighbor) bool { return other == n })
	d.owner.NeighborChanged(n, Down)
}

// All reports whether every neighbour's Hello has some property.
func (d *Discovery) All(has func(*wire.Hello) bool) bool {
	return !slices.ContainsFunc(d.neighbors, func(n *Neighbor) bool { return !has(n.Hello) })
}

// Apart reports whether a neighbour has routable addresses, and the link subnets, but none
// of the one is in the other. It then serves other hosts and sources than this router does.
func (d *Discovery) Apart(n *Neighbor) bool {
	apart := false
	for _, p := range d.config.Subnets {
		if p.IsSingleIP() || !p.Addr().IsGlobalUnicast() {
			continue
		}
		if p.Contains(n.Addr) || slices.ContainsFunc(n.Secondary, p.Contains) {
			return false
		}
		apart = n.Addr.Is4() || slices.ContainsFunc(n.Secondary, func(a netip.Addr) bool { return a.Is6() && a.IsGlobalUnicast() })
	}
	return apart
}

// DR returns the link's Designated Router (RFC 7761 4.3.2), among the routers that are not Apart.
func (d *Discovery) DR() netip.Addr {
	byPriority := !slices.ContainsFunc(d.neighbors, func(n *Neighbor) bool { return n.Hello.DRPriority == nil && !d.Apart(n) })
	dr, best := d.self, d.config.DRPriority
	for _, n := range d.neighbors {
		if d.Apart(n) {
			continue
		}
		priority := best
		if byPriority {
			priority = *n.Hello.DRPriority
		}
		if cmp.Or(cmp.Compare(priority, best), n.Addr.Compare(dr)) > 0 {
			dr, best = n.Addr, priority
		}
	}
	return dr
}

// Timing is what a link's routers agree on for Joins and Prunes.
type Timing struct {
	Propagation, Override time.Duration
	Suppression           bool
}

// Timing returns the link's effective values (RFC 7761 4.3.3).
func (d *Discovery) Timing() Timing {
	t := Timing{Propagation: d.config.PropagationDelay, Override: d.config.OverrideInterval}
	for _, n := range d.neighbors {
		delay := n.Hello.LANPruneDelay
		if delay == nil {
			return Timing{settings.PropagationDelay, settings.OverrideInterval, true}
		}
		t = Timing{max(t.Propagation, delay.Propagation), max(t.Override, delay.Override), t.Suppression || !delay.Tracking}
	}
	return t
}

// Overdue reports whether two fifths of the holdtime have passed. That is more than a Hello
// period, and leaves two Hellos to come.
func (n *Neighbor) Overdue() bool {
	return n.Expires() < Lifetime(*cmp.Or(n.Hello.Holdtime, new(defaultHoldtime)))/5*3
}
