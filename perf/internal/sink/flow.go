package sink

import (
	"net/netip"
	"time"

	"ramify/perf/internal/hist"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/result"
	"ramify/perf/internal/unit"
)

// window is how far behind the newest packet of its flow another can still be
// told from a duplicate.
const window = 1024

// A Key tells a flow of the generator from all others.
type Key uint64

// KeyOf returns that of a flow of a run.
func KeyOf(run packet.Run, flow uint32) Key { return Key(run)<<32 | Key(flow) }

// A Flow is the packets from one source to one group, in one run of a generator or under one SSRC.
type Flow struct {
	Stretch
	Source, Group netip.Addr
	Run           packet.Run
	SSRC          *uint32

	key       Key
	next      *Flow // the one that last came after it
	latencies *hist.Histogram
	series    *series // nil for a flow too many
}

// A Stretch is what has come of a flow since it was last cut. Its times are Unix nanoseconds.
type Stretch struct {
	result.Counts
	Oldest, Newest int64 // sequence numbers, widened so that they do not wrap
	Ended          bool  // its sender has said that nothing follows

	first, last       int64
	gap, gapBegan     int64
	transit           int64 // of the last packet, plus some constant
	jitter, maxJitter int64 // times 16
	timed             uint64
	least, most       time.Duration
	sum               float64

	rtp  rtpState
	seen [window / 64]uint64
}

// widen returns the number that is nearest to the newest, of those with some low bits.
func (f *Stretch) widen(sequence uint32) int64 {
	return f.Newest + int64(int32(sequence-uint32(f.Newest)))
}

// judge places a packet in the sequence. Loss starts at the oldest packet seen,
// so a sink may join a stream late.
func (f *Stretch) judge(n int64) (c result.Counts) {
	switch {
	case f.Packets == 0:
		f.Oldest, f.Newest = n, n
	case n > f.Newest:
		c.Lost = n - f.Newest - 1
		for missing := max(f.Newest+1, n-window); missing < n; missing++ {
			word, bit := f.slot(missing)
			*word &^= bit
		}
		f.Newest = n
	case f.Newest-n >= window:
		return result.Counts{Late: 1}
	case n < f.Oldest:
		c.Reordered, c.Lost, f.Oldest = 1, f.Oldest-n-1, n
	default:
		if word, bit := f.slot(n); *word&bit != 0 {
			return result.Counts{Duplicates: 1}
		}
		c.Reordered, c.Lost = 1, -1
	}
	word, bit := f.slot(n)
	*word |= bit
	return c
}

func (f *Stretch) slot(n int64) (word *uint64, bit uint64) {
	return &f.seen[uint64(n)%window/64], 1 << (uint64(n) % 64)
}

// arrive follows the gaps, and the jitter of RFC 3550 6.4.1. It returns the gap before the packet.
func (f *Stretch) arrive(at, transit int64) (gap int64) {
	if f.Packets == 0 {
		f.first = at
	} else {
		if gap = at - f.last; gap > f.gap {
			f.gap, f.gapBegan = gap, f.last
		}
		f.jitter += max(transit-f.transit, f.transit-transit) - (f.jitter+8)>>4
		f.maxJitter = max(f.maxJitter, f.jitter)
	}
	f.last, f.transit = max(at, f.last), transit
	return gap
}

func (f *Stretch) time(latency time.Duration) {
	if f.timed++; f.timed == 1 || latency < f.least {
		f.least = latency
	}
	f.most, f.sum = max(f.most, latency), f.sum+float64(latency)
}

// First returns when its first packet came.
func (f *Stretch) First() time.Time { return timeOf(f.first) }

// Last returns when its last packet came.
func (f *Stretch) Last() time.Time { return timeOf(f.last) }

func timeOf(unix int64) time.Time {
	if unix == 0 {
		return time.Time{}
	}
	return time.Unix(0, unix)
}

// Period returns the mean time from one packet to the next, or zero if that is not known.
func (f *Stretch) Period() time.Duration {
	return time.Duration((f.last - f.first) / max(f.Newest-f.Oldest, 1))
}

// Figures returns what is known from the oldest packet to the newest.
func (f *Stretch) Figures() (r result.Figures) {
	if f.Packets == 0 {
		return r
	}
	micros := func(nanos int64) unit.Micros { return unit.MicrosOf(time.Duration(nanos)) }
	r = result.Figures{Counts: f.Counts, Due: uint64(f.Newest - f.Oldest + 1), Jitter: micros(f.jitter >> 4), MaxJitter: micros(f.maxJitter >> 4)}
	r.NoteGap(timeOf(f.gapBegan), time.Duration(f.gap))
	if f.timed > 0 {
		r.Latency = result.Extent{Samples: f.timed, Min: unit.MicrosOf(f.least), Mean: micros(int64(f.sum / float64(f.timed))), Max: unit.MicrosOf(f.most)}
	}
	return r
}
