// Package neighbor is the Hello protocol of one link in one family (RFC 7761
// 4.3): who else is there, which router is DR, and the link's prune timing.
//
// Every PIM message for the link goes out through [Discovery.Send], which
// keeps the rule that a router is introduced by a Hello before it speaks.
// A Discovery belongs to the goroutine that advances its clock.
package neighbor

import (
	"net/netip"
	"reflect"
	"slices"
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/wire"
)

// The values of RFC 7761 4.11.
const (
	defaultHoldtime     wire.Holdtime = 105
	triggeredHelloDelay               = 50 * time.Millisecond // of the 5 s allowed: until then the newcomer takes itself for DR
)

// A DF election is over in a few tenths of a second, and routers ignore the
// Offers of a stranger. So the first Hello is repeated, lest its loss leave a
// link with two DFs. So are the answer to it and a new DR priority, for the DR's sake.
const (
	startupHellos = 3
	startupPeriod = 50 * time.Millisecond
	helloRepeats  = 3
	repeatPeriod  = 300 * time.Millisecond
)

// Config is what a router says of itself on a link.
type Config struct {
	Secondary        []netip.Addr
	Foreign          []netip.Addr   // secondary addresses of the other family; a change waits for the next Hello
	Subnets          []netip.Prefix // the link's
	HelloPeriod      time.Duration
	DRPriority       uint32
	PropagationDelay time.Duration
	OverrideInterval time.Duration
	Abilities        wire.Hello // the options that the modes add
	MaxNeighbors     int
}

// An Event is news of a neighbour.
type Event uint8

// The events. Each Hello that is accepted brings one of the first three.
const (
	Up        Event = iota // it is new
	Restarted              // its Generation ID changed: it has lost its state
	Refreshed              // any other Hello
	Down                   // it said goodbye or timed out
)

// An Owner carries out what a Discovery decides.
type Owner interface {
	Transmit(wire.Message)
	NeighborChanged(*Neighbor, Event)
	Warn(msg string, from netip.Addr)
}

// A Discovery runs the Hello protocol on one link.
type Discovery struct {
	clock  *clock.Clock
	owner  Owner
	self   netip.Addr
	config Config
	genID  uint32

	neighbors []*Neighbor              // by address
	owners    map[netip.Addr]*Neighbor // of the secondary addresses
	periodic  clock.Timer
	triggered clock.Timer // runs while a neighbour is owed a Hello
	greeted   clock.Time  // when the last Hello left
	repeat    clock.Timer
	repeats   int
	startup   int // start-up Hellos left
}

// New starts the protocol. The first Hello leaves when the clock next advances.
func New(c *clock.Clock, self netip.Addr, config Config, o Owner) *Discovery {
	d := &Discovery{clock: c, owner: o, self: self, config: config, genID: c.Uint32(), startup: startupHellos, owners: map[netip.Addr]*Neighbor{}}
	d.periodic.Init(c, d.sendPeriodic)
	d.triggered.Init(c, d.sendHello)
	d.repeat.Init(c, d.repeatHello)
	d.periodic.Set(0)
	return d
}

// Self returns this router's primary address on the link.
func (d *Discovery) Self() netip.Addr { return d.self }

// Reconfigure changes the settings, and tells the link if it should know.
func (d *Discovery) Reconfigure(c Config) {
	old := d.config
	old.MaxNeighbors = c.MaxNeighbors // which is no concern of theirs
	old.Foreign, old.Subnets = c.Foreign, c.Subnets
	d.config = c
	d.periodic.Lower(c.HelloPeriod)
	if !reflect.DeepEqual(c, old) {
		d.sendHello()
	}
	if c.DRPriority != old.DRPriority {
		d.startRepeats()
	}
}

// Send transmits a message to the link's routers, after any Hello that is owed.
func (d *Discovery) Send(m wire.Message) {
	d.Greet()
	d.owner.Transmit(m)
}

// Greet sends any Hello that is owed.
func (d *Discovery) Greet() {
	if d.startup == startupHellos {
		d.sendPeriodic()
	} else if d.triggered.Running() {
		d.sendHello()
	}
}

// SayHello sends a Hello now, for a router that may have missed all the others.
func (d *Discovery) SayHello() { d.sendHello() }

// Reintroduce is SayHello for a sign of such a router, which anybody can forge. It sends
// none that would follow the last too closely.
func (d *Discovery) Reintroduce() {
	if d.clock.Since(d.greeted) >= time.Second {
		d.sendHello()
	}
}

// Renew takes a new Generation ID, so that the neighbours repeat their Joins.
func (d *Discovery) Renew() {
	d.genID = d.clock.Uint32()
	d.sendHello()
}

// Introduce sends a Hello soon. It answers a router that speaks without being
// a neighbour, whose own Hello was probably lost and will now be repeated.
func (d *Discovery) Introduce() { d.triggered.Lower(startupPeriod) }

// Goodbye tells the neighbours to forget this router now (RFC 7761 4.3.1).
func (d *Discovery) Goodbye() { d.owner.Transmit(d.hello(0)) }

// Stop ends the protocol for good, and reports no events.
func (d *Discovery) Stop() {
	d.startup = 0
	d.periodic.Stop()
	d.triggered.Stop()
	d.repeat.Stop()
	for _, n := range d.neighbors {
		n.liveness.Stop()
	}
	d.neighbors = nil
	clear(d.owners)
}

// answer greets a router that is new, or has restarted.
func (d *Discovery) answer() {
	d.triggered.Lower(d.clock.Between(0, min(triggeredHelloDelay, d.config.HelloPeriod)))
	d.startRepeats()
}

func (d *Discovery) startRepeats() {
	d.repeats = helloRepeats
	d.repeat.Lower(repeatPeriod)
}

func (d *Discovery) repeatHello() {
	d.sendHello()
	if d.repeats--; d.repeats > 0 {
		d.repeat.Set(repeatPeriod)
	}
}

func (d *Discovery) sendPeriodic() {
	d.sendHello()
	if d.startup = max(d.startup-1, 0); d.startup > 0 {
		d.periodic.Set(startupPeriod)
	} else {
		d.periodic.Set(d.config.HelloPeriod)
	}
}

func (d *Discovery) sendHello() {
	d.triggered.Stop()
	d.greeted = d.clock.Now()
	d.owner.Transmit(d.hello(HoldtimeFor(d.config.HelloPeriod)))
}

func (d *Discovery) hello(holdtime wire.Holdtime) *wire.Hello {
	h := d.config.Abilities
	h.Holdtime, h.DRPriority, h.GenerationID = &holdtime, new(d.config.DRPriority), new(d.genID)
	h.LANPruneDelay = &wire.LANPruneDelay{Propagation: d.config.PropagationDelay, Override: d.config.OverrideInterval}
	h.Addresses = slices.Concat(d.config.Secondary, d.config.Foreign)
	return &h
}

// HoldtimeFor returns 3.5 periods, rounded up to the wire's whole seconds.
func HoldtimeFor(period time.Duration) wire.Holdtime {
	seconds := (period*7/2 + time.Second - 1) / time.Second
	return wire.Holdtime(min(seconds, time.Duration(wire.HoldForever-1)))
}

// Lifetime returns how long a timer runs for a holdtime from a message.
func Lifetime(h wire.Holdtime) time.Duration {
	if h == wire.HoldForever {
		return clock.Forever
	}
	return h.Duration()
}

// HelloPeriod returns the time between this router's Hellos.
func (d *Discovery) HelloPeriod() time.Duration { return d.config.HelloPeriod }
