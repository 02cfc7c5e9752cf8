package result

import (
	"time"

	"ramify/perf/internal/unit"
)

// Counts are the fates of packets.
type Counts struct {
	Packets    uint64 `json:"packets"`    // all that arrived
	Bytes      uint64 `json:"bytes"`      // of their frames
	Lost       int64  `json:"lost"`       // gaps in the sequence; a straggler takes one back
	Duplicates uint64 `json:"duplicates"` // had arrived before
	Reordered  uint64 `json:"reordered"`  // arrived after a later packet of their flow
	Late       uint64 `json:"late"`       // too far behind to tell; they stay lost
}

// Add counts some more.
func (c *Counts) Add(d Counts) {
	c.Packets, c.Bytes, c.Lost = c.Packets+d.Packets, c.Bytes+d.Bytes, c.Lost+d.Lost
	c.Duplicates, c.Reordered, c.Late = c.Duplicates+d.Duplicates, c.Reordered+d.Reordered, c.Late+d.Late
}

// An Extent sums up some delays.
type Extent struct {
	Samples uint64      `json:"samples"`
	Min     unit.Micros `json:"min_us"`
	Mean    unit.Micros `json:"mean_us"`
	Max     unit.Micros `json:"max_us"`
}

// Delayed returns the extent of one delay, which is not below zero.
func Delayed(d time.Duration) Extent {
	m := unit.MicrosOf(max(d, 0))
	return Extent{1, m, m, m}
}

func (e *Extent) merge(other Extent) {
	if all := e.Samples + other.Samples; e.Samples == 0 {
		*e = other
	} else if other.Samples > 0 {
		*e = Extent{all, min(e.Min, other.Min), e.Mean + (other.Mean-e.Mean)*unit.Micros(other.Samples)/unit.Micros(all), max(e.Max, other.Max)}
	}
}

// Figures are what is measured of one flow, or of several.
type Figures struct {
	Counts
	Due        uint64      `json:"due"` // the packets that should have come
	Latency    Extent      `json:"latency,omitzero"`
	Jitter     unit.Micros `json:"jitter_us"` // RFC 3550's, at the last packet
	MaxJitter  unit.Micros `json:"max_jitter_us"`
	LongestGap unit.Micros `json:"longest_gap_us"`
	GapBegan   time.Time   `json:"longest_gap_at,omitzero"`
	JoinDelay  Extent      `json:"join_delay,omitzero"`
	LeaveDelay Extent      `json:"leave_delay,omitzero"`
	// Lingered is the longest that packets came after a leave, where they had yet to stop.
	Lingered unit.Micros `json:"unfinished_leave_us,omitzero"`
}

// Merge adds the counts of other figures, and keeps the worse of the rest.
func (f *Figures) Merge(other Figures) {
	f.Add(other.Counts)
	f.Due, f.Lingered = f.Due+other.Due, max(f.Lingered, other.Lingered)
	f.Jitter, f.MaxJitter = max(f.Jitter, other.Jitter), max(f.MaxJitter, other.MaxJitter)
	f.NoteGap(other.GapBegan, other.LongestGap.Duration())
	f.Latency.merge(other.Latency)
	f.JoinDelay.merge(other.JoinDelay)
	f.LeaveDelay.merge(other.LeaveDelay)
}

// NoteGap takes a time without packets.
func (f *Figures) NoteGap(began time.Time, length time.Duration) {
	if gap := unit.MicrosOf(length); gap > f.LongestGap {
		f.LongestGap, f.GapBegan = gap, began
	}
}

// Loss returns the fraction of the due packets that were lost.
func (f *Figures) Loss() float64 { return float64(f.Lost) / float64(max(f.Due, 1)) }
