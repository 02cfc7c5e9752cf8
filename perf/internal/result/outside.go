package result

import (
	"cmp"
	"fmt"
	"slices"

	"ramify/perf/internal/unit"
)

// An outside device has no peers, so two runs are compared by their own figures.

// A figure is one of those, with the range in which another counts as the same.
type figure struct {
	name, unit       string
	value, low, high float64
	lowerIsBetter    bool
}

func (r *Result) figures() (all []figure) {
	amount := func(name, unit string, value float64) {
		all = append(all, figure{name, unit, value, value * (1 - Noise), value * (1 + Noise), false})
	}
	delay := func(name string, d Delays) {
		median := float64(d.All.P50)
		all = append(all, figure{name, "µs", median, min(median*(1-Noise), float64(d.All.Min)), max(median*(1+Noise), float64(d.All.P90)), true})
	}
	for _, t := range r.Throughput {
		amount(fmt.Sprint("throughput, ", t.Label()), "pps", t.Best.Offered)
	}
	for _, t := range r.Mixed {
		amount(fmt.Sprint("mixed, ", t.Label()), "pps", t.Best.Offered)
	}
	for _, m := range r.Matrix {
		amount(fmt.Sprintf("matrix, %v, %s", m.Label(), unit.Plural(m.Groups, "group")), "pps", m.Forwarded())
	}
	for _, l := range slices.Concat(r.Latency, r.BurdenedLatency) {
		delay(fmt.Sprintf("latency, %v at %s%s", l.Label(), unit.SI(l.Intended, "pps"), beside(l.Burden)), l.Delays)
	}
	for _, d := range slices.Concat(r.Join, r.BurdenedJoin, r.Leave) {
		delay(cmp.Or(map[string]string{"A": "join A", "B": "join B"}[d.Method], "leave")+beside(d.Burden), d.Delays)
	}
	if c := r.Capacity; c != nil {
		amount("capacity", "groups", float64(c.Groups))
	}
	return all
}

func beside(b *Burden) string {
	if b == nil {
		return ""
	}
	return ", burdened"
}

func (b *Baseline) compareOutside(now, earlier []figure) {
	for _, f := range now {
		at := slices.IndexFunc(earlier, func(old figure) bool { return old.name == f.name })
		if at < 0 || slices.ContainsFunc(b.Changes, func(c Change) bool { return c.Case == f.name }) {
			continue
		}
		old := earlier[at]
		change := Change{Case: f.name, Unit: f.unit, Before: old.value, After: f.value, Verdict: Same}
		if rose := f.value > old.high; rose || f.value < old.low {
			if change.Verdict = Faster; rose == f.lowerIsBetter {
				change.Verdict, b.Slower = Slower, append(b.Slower, f.name)
			}
		}
		b.Changes = append(b.Changes, change)
	}
}
