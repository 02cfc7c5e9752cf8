package sink

import (
	"time"

	"ramify/perf/internal/result"
)

// The first flows have their packets counted in slots of time. When the slots run out,
// each becomes twice as long.
const (
	PlottedFlows = 1024
	slots        = 256
	firstStep    = 50 * time.Millisecond
)

type series [slots]uint64

type timeline struct {
	all         []*series
	start, step int64
	slot        int
	slotEnd     int64
}

func newTimeline(start time.Time) timeline {
	return timeline{start: start.UnixNano(), step: int64(firstStep), slotEnd: start.Add(firstStep).UnixNano()}
}

func (t *timeline) newSeries() *series {
	if len(t.all) == PlottedFlows {
		return nil
	}
	t.all = append(t.all, new(series))
	return t.all[len(t.all)-1]
}

// reach moves on to the slot of a Unix time.
func (t *timeline) reach(now int64) {
	if now < t.slotEnd {
		return
	}
	for ; (now-t.start)/t.step >= slots; t.step *= 2 {
		for _, s := range t.all {
			for i := range slots / 2 {
				s[i] = s[2*i] + s[2*i+1]
			}
			clear(s[slots/2:])
		}
	}
	t.slot = int((now - t.start) / t.step)
	t.slotEnd = t.start + int64(t.slot+1)*t.step
}

// rates leaves out the slot that is not over.
func (t *timeline) rates(s *series) *result.Series {
	if s == nil {
		return nil
	}
	r := &result.Series{Start: timeOf(t.start), Step: time.Duration(t.step).Seconds(), PPS: make([]float64, t.slot)}
	for i := range r.PPS {
		r.PPS[i] = float64(s[i]) / r.Step
	}
	return r
}
