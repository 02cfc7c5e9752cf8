package bench

import (
	"cmp"
	"math"
	"slices"
	"time"

	"ramify/perf/internal/port"
	"ramify/perf/internal/result"
	"ramify/perf/internal/rig"
	"ramify/perf/internal/unit"
)

// throughput is RFC 3918 4.3.
func (s *session) throughput() error { return s.searchEachSize(&s.result.Throughput, false) }

// mixed is RFC 3918 4.1.
func (s *session) mixed() error { return s.searchEachSize(&s.result.Mixed, true) }

func (s *session) searchEachSize(results *[]result.Throughput, withUnicast bool) (err error) {
	for _, size := range s.Sizes {
		load := rig.Load{Stream: s.tester.Stream(s.groups(s.Groups), size.Cycle), Depth: port.Order}
		if withUnicast {
			if load.Unicast, err = s.tester.In.Unicast(s.ctx, size.Cycle, s.tester.Out); err != nil {
				return err
			}
		}
		if err := s.establish(s.tester, load); err != nil {
			return err
		}
		ceiling, err := s.ceiling(size)
		if err != nil {
			return err
		}
		found, err := search(s.Tolerance, ceiling, func(pps float64) (result.Trial, error) {
			load.PPS = pps
			t, _, err := s.trial(load)
			s.progress("%v at %s: %s lost", size.Label(), unit.SI(t.Offered, "pps"), unit.Count(t.Lost()))
			return t, err
		})
		if err != nil {
			return err
		}
		found.Frames = size.Frames
		*results = append(*results, found)
	}
	return nil
}

// ceiling returns the most packets a second to offer, or zero for flat out.
func (s *session) ceiling(size Size) (float64, error) {
	return unit.ParseRateOn(cmp.Or(s.Ceiling, "max"), size.Cycle.Mean(), s.tester.In.Speed)
}

// search finds the highest rate at which the loss is tolerable. It starts at the ceiling, or
// for zero flat out, tries what got through then, and goes on by halves.
func search(tolerance, ceiling float64, offer func(pps float64) (result.Trial, error)) (found result.Throughput, err error) {
	const resolution, mostTrials = 0.02, 14
	low, high, rate := 0.0, math.Inf(1), ceiling
	for len(found.Trials) < mostTrials {
		t, err := offer(rate)
		if err != nil {
			return found, err
		}
		found.Trials = append(found.Trials, t)
		passed := t.Sent > 0 && t.Loss() <= tolerance
		if passed && t.Offered > found.Best.Offered {
			found.Best = t
		}
		switch {
		case rate == ceiling && passed:
			found.AtCeiling = ceiling > 0 && !t.Behind()
			found.GeneratorLimited = !found.AtCeiling
			return found, nil
		case rate == ceiling:
			high = t.Offered
		case passed && !t.Behind():
			low = rate
		default:
			high, found.GeneratorLimited = rate, passed
		}
		if high-low <= resolution*high {
			break
		}
		if rate = (low + high) / 2; len(found.Trials) == 1 && t.Loss() < 1 {
			rate = high * min(1-t.Loss(), 1-resolution)
		}
	}
	return found, nil
}

// matrix is RFC 3918 4.2, at the highest load.
func (s *session) matrix() error {
	ceiling, err := s.ceiling(s.Sizes[0])
	if err != nil {
		return err
	}
	for _, groups := range s.Matrix {
		s.progress("%s groups", unit.Count(groups))
		load := rig.Load{Stream: s.tester.Stream(s.groups(groups), s.Sizes[0].Cycle), PPS: ceiling}
		if err := s.establish(s.tester, load); err != nil {
			return err
		}
		if err := rig.Sleep(s.ctx, s.settlingTime()); err != nil {
			return err
		}
		t, _, err := s.trial(load)
		if err != nil {
			return err
		}
		s.result.Matrix = append(s.result.Matrix, result.Scaled{Frames: s.Sizes[0].Frames, Groups: groups, Trial: t})
	}
	return nil
}

// capacity is RFC 3918 7.1. The number of groups doubles at each step.
func (s *session) capacity() error {
	const first = 1000
	c := &result.Capacity{Frames: s.Sizes[0].Frames, PPS: max(s.PPS, 200e3)}
	if err := s.establish(s.tester, rig.Load{Stream: s.tester.Stream(s.groups(1), s.Sizes[0].Cycle)}); err != nil {
		return err
	}
	s.result.Capacity = c
	for groups := min(first, s.MaxGroups); c.Groups < s.MaxGroups; groups = min(2*groups, s.MaxGroups) {
		s.progress("%s groups", unit.Count(groups))
		start := time.Now()
		if err := rig.Subscribe(s.groups(groups), s.tester.Out...); err != nil {
			return err
		}
		o, complete, err := s.tester.Prime(s.ctx, rig.Load{Stream: s.tester.Stream(s.groups(groups), s.Sizes[0].Cycle), PPS: c.PPS}, s.Patience/4)
		if err != nil {
			return err
		}
		worst := slices.MinFunc(o.Out, func(a, b *port.Reading) int { return a.Flows - b.Flows })
		c.Steps = append(c.Steps, result.Step{
			Groups: groups, Forwarded: worst.Flows, Sent: o.Sent.Packets, Received: o.Copies(), Seconds: time.Since(start).Seconds(),
		})
		if c.Reached = !complete; c.Reached {
			break
		}
		c.Groups = groups
	}
	return nil
}
