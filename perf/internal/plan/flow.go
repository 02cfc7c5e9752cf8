package plan

import (
	"cmp"
	"time"

	"ramify/perf/internal/result"
	"ramify/perf/internal/sink"
	"ramify/perf/internal/unit"
)

// A flow is one source and group of a stream, at one receiver. Its life is phases, each of
// which is judged as it ends.
type flow struct {
	result.Flow
	sender *sender
	slot   int // of the sender, in a count
	number uint32
	own    bool // it is sent from the receiver's port, and so must not come back
	silent int  // joins that brought nothing

	phase  phase
	since  time.Time
	before int64 // its packets that had been sent by then
}

type phase uint8

const (
	unjoined phase = iota
	joined
	left
)

func (f *flow) key() sink.Key { return sink.KeyOf(f.sender.Run, f.number) }

// share returns the flow's part in a count, given that a stream's flows take turns.
func (f *flow) share(c count) int64 {
	flows := uint64(f.sender.Flows())
	return int64((c[f.slot] + flows - 1 - uint64(f.number)) / flows)
}

func (f *flow) begin(wanted bool, now time.Time, sent count) {
	if f.phase, f.since, f.before = left, now, f.share(sent); wanted {
		f.phase = joined
	}
}

func (f *flow) end(came *sink.Stretch, landed count) {
	due := f.share(landed)
	// The sink knows only the low 32 bits.
	oldest := f.before + int64(int32(came.Oldest-f.before))
	newest := oldest + came.Newest - came.Oldest
	var r result.Figures
	switch {
	case f.own:
		r.Counts = result.Counts{Packets: came.Packets, Bytes: came.Bytes, Duplicates: came.Packets}
	case f.phase == joined:
		r = f.whileJoined(came, oldest, newest, due)
		f.First, f.Last = cmp.Or(f.First, came.First()), cmp.Or(came.Last(), f.Last)
	case due <= f.before: // nothing was sent that could show the leave
	case came.Packets == 0:
		r.LeaveDelay = result.Delayed(0)
	case newest+1 < due:
		r.LeaveDelay = result.Delayed(came.Last().Sub(f.since))
	default:
		r.Lingered = unit.MicrosOf(came.Last().Sub(f.since))
	}
	f.Merge(r)
}

// whileJoined counts loss from the flow's first packet if the join came before that. Otherwise the
// wait for the first to arrive is the join delay.
func (f *flow) whileJoined(came *sink.Stretch, oldest, newest, due int64) result.Figures {
	r, period := came.Figures(), came.Period()
	if f.sender.pps > 0 {
		period = time.Duration(float64(f.sender.Flows()) / f.sender.pps * 1e9)
	}
	lose := func(packets int64, began time.Time) {
		if packets > 0 {
			r.Lost, r.Due = r.Lost+packets, r.Due+uint64(packets)
			r.NoteGap(began, time.Duration(packets+1)*period)
		}
	}
	if came.Packets == 0 {
		if lose(due-f.before, f.since); due > f.before {
			f.silent++
		}
		return r
	}
	if f.before == 0 {
		lose(oldest, came.First().Add(-time.Duration(oldest+1)*period))
	} else {
		r.JoinDelay = result.Delayed(came.First().Sub(f.since))
	}
	lose(due-1-newest, came.Last())
	return r
}
