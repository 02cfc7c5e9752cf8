package dense

import (
	"cmp"

	"ramify/pim/internal/clock"
	"ramify/pim/wire"
)

// pruneNowPeriod is how often a State Refresh has the N bit (4.7.10).
const pruneNowPeriod = 3

// origination is the Origination(S,G) machine of 4.5.2, Figure 3. Its SAT is the
// flow's meter.
type origination struct {
	flow  *flow
	timer clock.Timer // SRT; runs exactly in Originator
	sent  uint8       // since the last that had the N bit

	ttl      uint8 // the highest among the packets that were looked at
	sampling bool  // it is to look at one more
}

func (o *origination) init(f *flow) {
	o.flow = f
	o.timer.InitPatient(f.m.Clock, o.expire)
}

func (o *origination) originator() bool { return o.timer.Running() }

func (o *origination) possible() bool {
	return o.flow.directlyConnected() && !o.flow.m.options.NoStateRefresh
}

// awaitsData reports whether a packet on RPF_interface(S) matters to the machine.
func (o *origination) awaitsData() bool { return o.possible() && (!o.originator() || o.sampling) }

// data is a packet on RPF_interface(S), with the TTL that it came with.
func (o *origination) data(ttl uint8) {
	if !o.possible() {
		return
	}
	if !o.originator() {
		o.sent, o.ttl = 0, 0
		o.timer.Set(o.flow.m.options.RefreshInterval)
	}
	o.ttl, o.sampling = max(o.ttl, ttl), false
}

// resample says that the flow goes onto another link. If the source has raised
// its TTL, that is how it shows: a branch beyond the reach of State Refresh
// has let its Prune expire.
func (o *origination) resample() { o.sampling = o.flow.installed && o.flow.m.options.RefreshTTL == 0 }

// update covers the events "SAT Expires" and "S no longer directly connected".
func (o *origination) update() {
	if !o.possible() || !o.flow.meter.Running() {
		o.stop()
	}
}

// expire is the event "SRT Expires".
func (o *origination) expire() {
	f, options := o.flow, &o.flow.m.options
	o.timer.Set(options.RefreshInterval)
	o.sent = (o.sent + 1) % pruneNowPeriod

	group, _ := f.encoded()
	ttl := cmp.Or(options.RefreshTTL, o.ttl)
	f.sendStateRefresh(ttl, wire.StateRefresh{
		Group: group, Source: f.source, Originator: cmp.Or(f.iif.GlobalNear(f.source), f.iif.Self()),
		TTL: ttl, PruneNow: o.sent == 0, Interval: options.RefreshInterval,
	})
}

func (o *origination) stop() { o.timer.Stop() }
