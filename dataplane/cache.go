package dataplane

import (
	"cmp"
	"iter"
	"maps"
	"net/netip"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/mfib"
)

// A cache is the offloaded flows of one table.
type cache struct {
	*offloader
	table  *mfib.Table
	reader *mfib.Reader
	groups map[netip.Addr]map[netip.Addr]*flow // then by source
}

// A flow is a source and group that has a slot. It has one way in: one that comes by two
// may be in a loop, which only the workers would see.
type flow struct {
	xdp.Flow
	cache  *cache
	slot   xdp.Slot
	listed bool // the programs know its slot

	match    mfib.Match
	tree     mfib.TreeID
	fanout   *fanout // which it has, or waits for
	obstacle obstacle
	unsteady time.Time // until when it has lately come by another way
	idle     int       // sweeps

	// Whom its packets count for. These outlast its verdict, for those in flight.
	from *Port
	to   []*Port
}

type slot struct {
	flow *flow // nil if it is free
	seen xdp.Counts
}

const (
	unsteadyTime = 5 * offerPeriod / 2

	sweepStepTime = 100 * time.Millisecond
	sweepSteps    = 10
	idleSweeps    = 5 // after which a flow or a fanout goes

	// Beyond this many, flows wait on the workers while they are judged again.
	judgedAtOnce = 256
)

// addTable starts to cache a table, which links know by a name.
func (o *offloader) addTable(name *mfib.Table) (err error) {
	if o == nil {
		return nil
	}
	c := &cache{offloader: o, table: cmp.Or(name, o.plane.table), groups: map[netip.Addr]map[netip.Addr]*flow{}}
	if c.reader, err = c.table.NewReader(); err == nil {
		o.caches[name] = c
		c.table.SetCache(c)
	}
	return err
}

func (o *offloader) removeTable(name *mfib.Table) {
	if o == nil || o.caches[name] == nil {
		return
	}
	c := o.caches[name]
	for f := range c.within(netip.Prefix{}) {
		f.unlist()
		f.release()
	}
	c.table.SetCache(nil)
	delete(o.caches, name)
}

// consider takes an offer.
func (o *offloader) consider(offered xdp.Flow) {
	c := o.sides[offered.Input].cache
	if c == nil {
		return
	}
	f := c.groups[offered.Group][offered.Source]
	if f == nil {
		if _, _, why := c.judge(offered); why != (obstacle{}) || o.full() {
			return
		}
		f = c.add(offered)
	} else if f.Flow != offered {
		f.unlist()
		f.Flow, f.unsteady = offered, time.Now().Add(unsteadyTime)
	}
	if !f.listed {
		f.listed = o.maps.Add(f.Flow, f.slot) == nil
	}
	if f.review(); f.obstacle.passing() {
		f.idle = 0
	}
}

func (o *offloader) full() bool { return len(o.free) == 0 && len(o.slots) == o.most }

func (c *cache) add(offered xdp.Flow) *flow {
	if len(c.free) == 0 {
		c.free, c.slots = append(c.free, xdp.Slot(len(c.slots))), append(c.slots, slot{})
	}
	f := &flow{Flow: offered, cache: c, slot: c.free[0]}
	c.free, c.slots[f.slot].flow = c.free[1:], f
	if c.groups[f.Group] == nil {
		c.groups[f.Group] = map[netip.Addr]*flow{}
	}
	c.groups[f.Group][f.Source] = f
	return f
}

// review brings a flow's verdict in line with the table and the ports.
func (f *flow) review() {
	c := f.cache
	match, out, why := c.judge(f.Flow)
	var to *fanout
	switch {
	case why != obstacle{}:
	case !f.listed:
		why = noRoom
	case !f.unsteady.IsZero() && time.Now().Before(f.unsteady):
		why = severalWays
	default:
		if to, why = c.fanoutFor(out); why == (obstacle{}) && c.mustWait(f) {
			why = catchingUp
		}
	}
	f.decide(to, why)
	f.match, f.tree = match, c.reader.Tree(match)
}

func (f *flow) offloaded() bool { return f.fanout != nil && f.obstacle == obstacle{} }

func (f *flow) decide(to *fanout, why obstacle) {
	c, forwards := f.cache, why == obstacle{}
	if forwards {
		c.maps.Forward(f.slot, to.number, to.mtu)
	} else {
		c.maps.Forward(f.slot, 0, 0)
	}
	if f.collect(); f.offloaded() && (!forwards || to != f.fanout) {
		c.changed = time.Now()
	}
	if to != f.fanout {
		f.fanout.leave(f)
		to.enter(f)
	}
	if f.fanout, f.obstacle = to, why; forwards {
		f.from, f.to = c.sides[f.Input].port, to.ports
	}
}

// collect adds what the programs have counted to the route's and the ports' counters.
func (f *flow) collect() {
	n := f.cache.maps.Since(f.slot, &f.cache.slots[f.slot].seen)
	if n.Packets == 0 || f.from == nil {
		return
	}
	if f.idle = 0; f.match.Found() {
		f.cache.reader.Add(f.match, mfib.Usage{Packets: n.Packets, Bytes: n.Bytes})
	}
	frames, in := n.Bytes+n.Packets*etherLen, &f.from.offloaded
	in.RXPackets, in.RXBytes, in.Checksums = in.RXPackets+n.Packets, in.RXBytes+frames+n.Trailers, in.Checksums+n.Checksums
	for _, port := range f.to {
		port.offloaded.TXPackets += n.Packets
		port.offloaded.TXBytes += frames + n.Padding
	}
}

// unlist hides a flow from the programs. One of them may yet be counting in its slot.
func (f *flow) unlist() {
	if f.decide(nil, resting); f.listed {
		f.listed = false
		_ = f.cache.maps.Remove(f.Flow) // it is there
	}
}

func (f *flow) release() {
	c := f.cache
	f.collect()
	if delete(c.groups[f.Group], f.Source); len(c.groups[f.Group]) == 0 {
		delete(c.groups, f.Group)
	}
	c.slots[f.slot].flow, c.free = nil, append(c.free, f.slot)
}

// sweep takes a step through the slots, and frees those of idle flows.
func (o *offloader) sweep() {
	if o.sweeps++; o.sweeps%sweepSteps == 0 {
		o.fanouts.sweep()
	}
	for i := o.sweeps % sweepSteps; i < len(o.slots); i += sweepSteps {
		f := o.slots[i].flow
		if f == nil {
			continue
		}
		switch f.collect(); {
		case f.idle < idleSweeps:
			f.idle++
		case f.listed:
			f.unlist()
		default:
			f.release()
		}
	}
}

// flows yields those that have some property.
func (o *offloader) flows(have func(*flow) bool) iter.Seq[*flow] {
	return func(yield func(*flow) bool) {
		for i := range o.slots {
			if f := o.slots[i].flow; f != nil && have(f) && !yield(f) {
				return
			}
		}
	}
}

// within yields the flows of some groups, or with the zero Prefix all.
func (c *cache) within(groups netip.Prefix) iter.Seq[*flow] {
	if groups.IsSingleIP() {
		return maps.Values(c.groups[groups.Addr()])
	}
	return c.flows(func(f *flow) bool { return f.cache == c && (!groups.IsValid() || groups.Contains(f.Group)) })
}

func (o *offloader) review(flows iter.Seq[*flow]) {
	judged := 0
	for f := range flows {
		if judged++; judged == judgedAtOnce {
			o.suspend()
		}
		f.review()
	}
	if judged >= judgedAtOnce {
		o.resume()
	}
}

// Changed implements mfib.Cache.
func (c *cache) Changed(k mfib.Key) {
	switch {
	case len(c.groups) == 0:
	case !k.Source.IsValid() || !k.Groups.IsSingleIP():
		c.review(c.within(k.Groups))
	case c.groups[k.Groups.Addr()][k.Source] != nil:
		c.groups[k.Groups.Addr()][k.Source].review()
	}
}

// TreeChanged implements mfib.Cache.
func (c *cache) TreeChanged(id mfib.TreeID) {
	c.review(c.flows(func(f *flow) bool { return f.cache == c && f.tree == id }))
}

// Collect implements mfib.Cache.
func (c *cache) Collect(groups netip.Prefix) {
	if !groups.IsSingleIP() || len(c.groups[groups.Addr()]) > judgedAtOnce {
		c.collectAll()
		return
	}
	for _, f := range c.groups[groups.Addr()] {
		f.collect()
	}
}

// collectAll takes a tenth of the time at most, however often it is called.
func (o *offloader) collectAll() {
	start := time.Now()
	if o == nil || len(o.slots) > judgedAtOnce && start.Before(o.collected) {
		return
	}
	for f := range o.flows(func(*flow) bool { return true }) {
		f.collect()
	}
	o.collected = start.Add(10 * time.Since(start))
}
