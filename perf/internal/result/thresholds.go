package result

import (
	"fmt"
	"time"

	"ramify/perf/internal/unit"
)

// Thresholds are the most that a test may measure. Nil is no limit.
type Thresholds struct {
	Lost, Duplicates                            *uint64
	Loss                                        *float64 // a fraction
	Gap, Latency, Jitter, JoinDelay, LeaveDelay *time.Duration
}

// Any reports whether there is a threshold.
func (t Thresholds) Any() bool { return t != Thresholds{} }

// Exceeded says which thresholds some figures are over.
func (t Thresholds) Exceeded(f Figures) (failures []string) {
	fail := func(what, figure, most string) {
		failures = append(failures, fmt.Sprintf("%s is %s, over %s", what, figure, most))
	}
	if t.Lost != nil && f.Lost > int64(*t.Lost) {
		fail("the loss", unit.Plural(uint64(f.Lost), "packet"), unit.Count(*t.Lost))
	}
	if t.Loss != nil && f.Loss() > *t.Loss {
		fail("the loss", fmt.Sprintf("%.3g%%", 100*f.Loss()), fmt.Sprintf("%.3g%%", 100**t.Loss))
	}
	if t.Duplicates != nil && f.Duplicates > *t.Duplicates {
		fail("the number of duplicates", unit.Count(f.Duplicates), unit.Count(*t.Duplicates))
	}
	delay := func(what string, figure unit.Micros, most *time.Duration) {
		if most != nil && figure.Duration() > *most {
			fail(what, figure.String(), unit.MicrosOf(*most).String())
		}
	}
	delay("the longest gap", f.LongestGap, t.Gap)
	delay("the highest latency", f.Latency.Max, t.Latency)
	delay("the highest jitter", f.MaxJitter, t.Jitter)
	delay("the longest join delay", f.JoinDelay.Max, t.JoinDelay)
	delay("the longest leave delay", max(f.LeaveDelay.Max, f.Lingered), t.LeaveDelay)
	return failures
}

// Unmeasured says which thresholds have no figure in a whole test. Those fail too.
func (t Thresholds) Unmeasured(all Figures) (failures []string) {
	for _, m := range []struct {
		most *time.Duration
		Extent
		failure string
	}{
		{t.Latency, all.Latency, "no latency was measured"},
		{t.JoinDelay, all.JoinDelay, "no join delay was measured: no flow came that was running at its join"},
		{t.LeaveDelay, all.LeaveDelay, "no leave delay was measured: no running flow stopped after a leave"},
	} {
		if m.most != nil && m.Samples == 0 {
			failures = append(failures, m.failure)
		}
	}
	return failures
}
