package mfib

import "time"

// A Signal is what the control plane wants to hear of one packet.
type Signal uint8

// The signals. See [Route] for the fields that raise them.
const (
	Quiet  Signal = iota
	Notice        // that it arrived
	Hold          // the packet, which the route refused
	Punt          // a copy of the packet, which the route accepted
	Stray         // that it arrived, though its flow last came by another way: see Reader.Strays
)

// The bounds of coalescing, for one flow on one interface.
const (
	// SignalPeriod is how long a reader stays quiet after a Notice or its last
	// Hold, unless the route changes.
	SignalPeriod = time.Second
	// MaxHeld is how many packets are held in a period: all the fragments of
	// the largest datagram, or a burst while the control plane makes a route.
	MaxHeld = 64
	// maxBurst is how many more may be, where there is room: a video's key frame.
	maxBurst = 2048
	// strayPeriod is the SignalPeriod of a Stray, which may be part of a loop.
	strayPeriod = 50 * time.Millisecond
)

// Signal returns that of a Verdict.
func (r *Reader) Signal(m Match, iif Iface, accepted bool) Signal {
	return r.table.routes[m.route].signal(iif, accepted)
}

func (r *Route) signal(iif Iface, accepted bool) Signal {
	if accepted && r.Punt {
		return Punt
	}
	return r.notice(iif, accepted)
}

func (r *Route) notice(iif Iface, accepted bool) Signal {
	switch {
	case !accepted && r.Hold.has(iif):
		return Hold
	case r.Watch.has(iif):
		return Notice
	}
	return Quiet
}

// A reader remembers its recent signals in a table without chains. Flows that
// collide there are only signalled more often.
const signalSlots = 1 << 14

type signalled struct {
	tag    uint64 // of the flow, the interface and the route as it was
	until  time.Duration
	number uint16
}

// Due coalesces signals: it reports whether to raise this one, and takes it as
// raised. The time is on any clock that never goes back.
func (r *Reader) Due(s Signal, m Match, flow Flow, iif Iface, now time.Duration) bool {
	switch s {
	case Punt:
		return true
	case Notice:
		return r.due(1, SignalPeriod, m, flow, iif, now)
	case Stray:
		return r.due(1, strayPeriod, m, flow, iif, now)
	default:
		return r.due(MaxHeld, SignalPeriod, m, flow, iif, now)
	}
}

// HasPacket reports whether the control plane gets more of the packet than its header.
func (s Signal) HasPacket() bool { return s == Hold || s == Punt }

// DueInBurst is Due for a Hold that Due has refused. The caller must bound what all
// flows together are given this way.
func (r *Reader) DueInBurst(m Match, flow Flow, iif Iface, now time.Duration) bool {
	return r.due(MaxHeld+maxBurst, SignalPeriod, m, flow, iif, now)
}

func (r *Reader) due(most uint16, period time.Duration, m Match, flow Flow, iif Iface, now time.Duration) bool {
	// The route is in the tag too, as the revision may be newer than the match.
	const odd = 0x9e3779b97f4a7c15
	flow.group.lo += uint64(iif) * odd
	hash := r.hasher.hash(flow)
	tag := hash ^ uint64(r.table.entries[m.entry].revision.Load())<<32 ^ uint64(m.route)

	slot := &r.signalled[hash%signalSlots]
	if slot.tag != tag || now >= slot.until {
		*slot = signalled{tag: tag, until: now + period}
	}
	if slot.number >= most {
		return false
	}
	slot.number++
	return true
}
