package bench

import (
	"ramify/perf/internal/hist"
	"ramify/perf/internal/port"
	"ramify/perf/internal/result"
	"ramify/perf/internal/rig"
	"ramify/perf/internal/unit"
)

// latency is RFC 3918 5.1 and 5.2: at the plan's rate, and near the throughput if
// this run has found it. Timing each packet costs the sinks a little, and in a lab
// they share the forwarder's CPU, so the throughput itself would lose packets.
func (s *session) latency() error {
	const near = 0.75
	for _, size := range s.Sizes {
		rates := []float64{s.PPS}
		for _, t := range s.result.Throughput {
			if t.Frames == size.Frames && t.Best.Offered > 0 {
				rates = append(rates, near*t.Best.Offered)
			}
		}
		for _, pps := range rates {
			if err := s.timeEachPacket(&s.result.Latency, rig.Load{PPS: pps}, size); err != nil {
				return err
			}
		}
	}
	return nil
}

// burdenedLatency is RFC 3918 8.1.
func (s *session) burdenedLatency() error {
	return s.withAndWithoutBurden(func(l rig.Load) error { return s.timeEachPacket(&s.result.BurdenedLatency, l, s.Sizes[0]) })
}

func (s *session) timeEachPacket(results *[]result.Latency, l rig.Load, size Size) error {
	s.progress("%v at %s", size.Label(), unit.SI(l.PPS, "pps"))
	l.Stream, l.Depth = s.tester.Stream(s.groups(s.Groups), size.Cycle), port.Time
	if err := s.establish(s.tester, l); err != nil {
		return err
	}
	t, o, err := s.trial(l)
	if err != nil {
		return err
	}
	byPort := make([]hist.Histogram, len(o.Out))
	for i, r := range o.Out {
		byPort[i] = r.Latency
	}
	burden := burdenOf(l)
	addBurden(burden, o)
	*results = append(*results, result.Latency{Frames: size.Frames, Trial: t, Delays: s.delaysOf(byPort), Burden: burden})
	return nil
}

// delaysOf sums up a histogram for each egress port, leaving out the empty ones.
func (s *session) delaysOf(byPort []hist.Histogram) (d result.Delays) {
	var all hist.Histogram
	for i := range byPort {
		if all.Merge(&byPort[i]); byPort[i].Total > 0 {
			d.Ports = append(d.Ports, result.PortDelays{Port: s.tester.Out[i].Name, Summary: byPort[i].Summary()})
		}
	}
	d.All = all.Summary()
	return d
}

func unfitForBurden(p *Plan) string {
	return when(p.Layout.Burdens < 2, "it needs two more ports; name them with --burden")
}

// withAndWithoutBurden measures a baseline, and then again beside unicast from
// each burdening port to each other.
func (s *session) withAndWithoutBurden(measure func(rig.Load) error) error {
	burdened := rig.Load{Stream: s.tester.Stream(s.groups(1), s.Sizes[0].Cycle), PPS: s.PPS, BurdenPPS: s.BurdenPPS}
	for _, e := range s.tester.Burden {
		streams, err := e.Unicast(s.ctx, s.Sizes[0].Cycle, s.tester.Burden)
		if err != nil {
			return err
		}
		burdened.Burden = append(burdened.Burden, streams)
	}
	if err := s.tester.PrimeBurden(s.ctx, burdened, s.Patience); err != nil {
		return err
	}
	if err := measure(rig.Load{PPS: s.PPS}); err != nil {
		return err
	}
	return measure(burdened)
}

func burdenOf(l rig.Load) *result.Burden {
	if l.Burden == nil {
		return nil
	}
	return &result.Burden{Ports: len(l.Burden), PPS: l.BurdenPPS}
}

func addBurden(b *result.Burden, o rig.Outcome) {
	if b != nil {
		b.Sent, b.Received = b.Sent+o.BurdenSent, b.Received+o.BurdenCame
	}
}
