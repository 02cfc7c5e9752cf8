package dataplane

import (
	"os"
	"time"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
	"ramify/mfib"
)

// An Event is a data packet that a route asked to hear of.
type Event struct {
	Iface    mfib.Iface
	Signal   mfib.Signal
	Accepted bool // the route has forwarded it; a Punt, if it had any output
	// Packet starts at the IP header, and is as it would be forwarded: its TTL
	// is less by one. A Notice or a Stray has no more of it than the header.
	Packet []byte
}

// An input may raise this many events at once, and then so many each second.
// Punts have an allowance of their own, so Registers cannot hide a new source.
const (
	eventBurst    = 16384
	eventInterval = time.Second / 20_000
)

// Beyond the mfib.MaxHeld packets that each new flow may have held, the flows of an
// input share this many bytes, twice a second. That and the first packets fit the
// event ring, so a flood costs other flows their bursts and no more.
const (
	burstBytes    = 3 << 20
	burstRefill   = 500 * time.Millisecond
	burstOverhead = 256 // of a packet, in bytes
)

const (
	eventRingSize = 4 << 20
	eventPrefix   = 4 // of a record: the interface, the signal, and whether accepted
)

// An allowance is a token bucket, kept as the time at which it is full again.
type allowance time.Duration

func (a allowance) left(now time.Duration) bool {
	return time.Duration(a)-now < eventBurst*eventInterval
}

func (a *allowance) spend(now time.Duration) {
	*a = allowance(max(time.Duration(*a), now) + eventInterval)
}

// spendBytes takes a packet from an allowance of burstBytes, if it has room.
func (a *allowance) spendBytes(now time.Duration, n int) bool {
	full := max(time.Duration(*a), now) + burstRefill*time.Duration(n+burstOverhead)/burstBytes
	if full-now > burstRefill {
		return false
	}
	*a = allowance(full)
	return true
}

var epoch = time.Now()

// raise gives a verdict's signal for a packet, and counts it if neither the route
// nor the control plane takes it.
func (w *worker) raise(in *input, i uint8, v *mfib.Verdict) {
	why := w.signal(in, i, v.Signal, v.Accepted && (v.Signal != mfib.Punt || !v.Out.Empty()))
	if why == dropControlBusy || why != notDropped && !v.Accepted {
		in.tally.drops[why].add(1)
	}
}

// sample looks at one packet of a batch for the sign of a loop, and for a flow to offload.
func (w *worker) sample(in *input, accepted mfib.Packets) {
	b := &w.batch
	if b.len == 0 {
		return
	}
	w.batches++
	i := uint8(w.batches % b.len)
	if b.matches[i].Found() && w.table.Strays(b.matches[i], b.flows[i], in.iface, inet.TTL(b.frame(i)[etherLen:])) {
		w.signal(in, i, mfib.Stray, true)
	}
	if in.offers && accepted>>i&1 != 0 {
		w.offer(in, i)
	}
}

// signal tells the control plane of a packet. It returns the fate of one that
// the route has refused.
func (w *worker) signal(in *input, i uint8, s mfib.Signal, accepted bool) Drop {
	w.clock()
	packet, budget := w.batch.frame(i)[etherLen:], &in.events
	switch s {
	case mfib.Notice, mfib.Stray:
		packet = packet[:min(len(packet), ipv6Len)]
	case mfib.Punt:
		budget = &in.punts
	default:
	}

	if !budget.left(w.now) || !w.events.fits(eventPrefix+len(packet)) {
		if !s.HasPacket() {
			return dropWrongInterface
		}
		return dropControlBusy
	}
	switch match, flow := w.batch.matches[i], w.batch.flows[i]; {
	case w.table.Due(s, match, flow, in.iface, w.now):
		budget.spend(w.now)
	case s != mfib.Hold:
		return dropWrongInterface
	case !w.table.DueInBurst(match, flow, in.iface, w.now) || !in.bursts.spendBytes(w.now, len(packet)):
		return dropControlBusy
	}
	if w.plan.tracer != nil && s != mfib.Stray {
		w.plan.tracer.signalled(s)
	}
	if w.record(in.iface, s, accepted, packet); s == mfib.Hold {
		return notDropped
	}
	return dropWrongInterface
}

// clock returns the time of the batch in hand, which may have events from now on.
func (w *worker) clock() time.Duration {
	if w.now == 0 {
		w.now = time.Since(epoch)
	}
	return w.now
}

// record adds an event, which must fit.
func (w *worker) record(iface mfib.Iface, s mfib.Signal, accepted bool, packet []byte) {
	record := w.events.next(eventPrefix + len(packet))
	be.PutUint16(record, uint16(iface))
	record[2], record[3] = byte(s), 0
	if accepted {
		record[3] = 1
	}
	copy(record[eventPrefix:], packet)
}

// announceEvents ends a batch in which clock was called.
func (w *worker) announceEvents() {
	if w.now = 0; w.events.publish() {
		_, _ = unix.Write(w.eventBell, oneChime) // fails only if it is rung already
	}
}

// relayEvents passes a worker's events on, until the bell is closed.
func (p *Plane) relayEvents(events *recordRing, bell *os.File) {
	for chimes := make([]byte, len(oneChime)); ; {
		if _, err := bell.Read(chimes); err != nil {
			return
		}
		for record := events.peek(); record != nil; record = events.peek() {
			e := Event{mfib.Iface(be.Uint16(record)), mfib.Signal(record[2]), record[3] == 1, record[eventPrefix:]}
			switch {
			case e.Signal == tooBigRecord:
				p.options.TooBig(e.Iface, e.Packet)
			case e.Signal == offerRecord:
				p.offloader.takeOffer(e)
			case !p.options.Event(e) && e.Signal.HasPacket():
				p.controlDrops[e.Iface].busy.Add(1)
			}
			events.release(record)
		}
	}
}

// Decline counts a held packet that the control plane will not forward.
func (p *Plane) Decline(from mfib.Iface) { p.controlDrops[from].declined.Add(1) }
