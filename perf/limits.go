package perf

import (
	"strings"

	"ramify/perf/internal/result"
	"ramify/perf/internal/unit"
)

// Limits are the thresholds of a test, as their flags have them. An empty one is not set.
type Limits struct {
	Loss, Duplicates                            string
	Gap, Latency, Jitter, JoinDelay, LeaveDelay string
}

func (l Limits) read(f *flags) (t result.Thresholds) {
	packets := func(text string) (uint64, error) {
		if text == "0" {
			return 0, nil
		}
		return unit.ParseCount(text)
	}
	if strings.HasSuffix(l.Loss, "%") {
		t.Loss = optional(f, "max-loss", l.Loss, unit.ParsePercent)
	} else {
		t.Lost = optional(f, "max-loss", l.Loss, packets)
	}
	t.Duplicates = optional(f, "max-duplicates", l.Duplicates, packets)
	t.Gap = optional(f, "max-gap", l.Gap, unit.ParseTime)
	t.Latency = optional(f, "max-latency", l.Latency, unit.ParseTime)
	t.Jitter = optional(f, "max-jitter", l.Jitter, unit.ParseTime)
	t.JoinDelay = optional(f, "max-join-delay", l.JoinDelay, unit.ParseTime)
	t.LeaveDelay = optional(f, "max-leave-delay", l.LeaveDelay, unit.ParseTime)
	return t
}

// optional is parse that returns nil for an empty flag.
func optional[T any](f *flags, name, text string, read func(string) (T, error)) *T {
	if text == "" {
		return nil
	}
	return new(parse(f, name, text, read))
}
