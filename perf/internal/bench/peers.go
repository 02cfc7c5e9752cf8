package bench

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/result"
	"ramify/perf/internal/rig"
	"ramify/perf/internal/unit"
)

// A Case is a frame size and a number of egress ports.
type Case struct{ Size, Copies int }

// A contender is a forwarder in a lab of its own, which idles between its turns.
type contender struct {
	rig.Device
	tester          *rig.Tester
	absent          string
	copies, offered []float64 // a second, by round
	held            []float64 // the share of each turn in which it held the generator back
	lowersTTL       bool
}

// A Race is Ramify in one set-up, and what that is compared with.
type Race struct {
	Setup   result.Race
	Devices []rig.Device // Ramify first
	Cases   []Case       // nil for the plan's
}

func (s *session) peers() error {
	for _, race := range s.Races {
		for _, d := range race.Devices {
			if f := (result.Forwarder{Name: d.Name, Title: d.Title, Skips: d.Skips, Cores: d.Cores}); !slices.Contains(s.result.Forwarders, f) {
				s.result.Forwarders = append(s.result.Forwarders, f)
			}
		}
		if race.Cases == nil {
			race.Cases = s.Cases
		}
		for _, c := range race.Cases {
			if err := s.race(c, race); err != nil {
				return err
			}
		}
	}
	return nil
}

// race gives each device a turn in each round, so that all meet the same machine.
func (s *session) race(c Case, race Race) (err error) {
	outcome := result.Case{Size: c.Size, Copies: c.Copies, Groups: race.Devices[0].Groups}
	layout := s.Layout
	layout.Copies, layout.Burdens, layout.MaxSize, layout.Memif = c.Copies, 0, c.Size, race.Setup == result.OnMemif
	layout.Groups = s.groups(s.Groups)
	var all, running []*contender
	for _, d := range race.Devices {
		s.progress("%v: starting %s", outcome, d.Name)
		next := &contender{Device: d, absent: d.Unfit(layout)}
		if all = append(all, next); next.absent != "" {
			continue
		}
		switch err := s.enter(next, layout); {
		case err == nil:
			running = append(running, next)
		case d.Routes && race.Setup != result.OnWorkers && s.ctx.Err() == nil: // a kernel may lack offload or taps
			s.result.Skipped = append(s.result.Skipped, result.Problem{Test: fmt.Sprint(d.Name, " at ", outcome), Reason: err.Error()})
			return leave(running)
		case d.Routes || s.ctx.Err() != nil:
			return errors.Join(fatal{err}, leave(running))
		default: // a kernel may lack a peer
			next.absent = err.Error()
		}
	}
	defer func() { err = errors.Join(err, leave(running)) }()

	for round := range s.Rounds {
		for turn := range running {
			next := running[(round+turn)%len(running)]
			if err := s.turn(next, c); err != nil {
				return fmt.Errorf("%s: %w", next.Name, err)
			}
			s.progress("%v, round %d of %d: %s %s", outcome, round+1, s.Rounds, next.Name, unit.SI(next.copies[round], "pps"))
		}
	}
	for _, each := range all {
		outcome.Entries = append(outcome.Entries, each.entry(c, all[0]))
	}
	cases := s.result.Cases(race.Setup)
	*cases = append(*cases, outcome)
	return nil
}

func (s *session) enter(c *contender, layout rig.Layout) (err error) {
	groups := s.groups(cmp.Or(c.Groups, s.Groups))
	if layout.Flows = groups.Count(); !c.Routes {
		layout.Host.Protocol = host.None
	}
	if c.tester, err = rig.Build(layout, c.Device); err != nil {
		return err
	}
	if c.Routes {
		s.result.Setup.Config = cmp.Or(s.result.Setup.Config, c.tester.Config())
	} else {
		groups = s.groups(1) // it knows of none
	}
	if err = s.establish(c.tester, rig.Load{Stream: c.tester.Stream(groups, packet.Sizes{layout.MaxSize})}); err == nil {
		err = c.tester.Rest(true)
	}
	if err != nil {
		return errors.Join(err, c.tester.Close())
	}
	return nil
}

func leave(running []*contender) error {
	errs := make(chan error)
	for _, c := range running {
		go func() { errs <- c.tester.Close() }()
	}
	var err error
	for range running {
		err = errors.Join(err, <-errs)
	}
	return err
}

// turn floods a contender, and counts what comes out once it has warmed up.
func (s *session) turn(c *contender, of Case) (err error) {
	if err := c.tester.Rest(false); err != nil {
		return err
	}
	trial, err := c.tester.Start(s.ctx, rig.Load{Stream: c.tester.Stream(s.groups(cmp.Or(c.Groups, s.Groups)), packet.Sizes{of.Size})})
	if err != nil {
		return err
	}
	const settling = 10 * time.Millisecond
	defer func() { err = errors.Join(err, trial.Stop(), rig.Sleep(s.ctx, settling), c.tester.Rest(true)) }()
	var looks [2]rig.Outcome
	for i, wait := range []time.Duration{min(s.Trial/5, time.Second), s.Trial} {
		if err = rig.Sleep(s.ctx, wait); err == nil {
			looks[i], err = trial.Look()
		}
		if err != nil {
			return err
		}
	}
	from, to := looks[0], looks[1]
	c.copies = append(c.copies, unit.PerSecond(to.Copies()-from.Copies(), to.At.Sub(from.At)))
	c.offered = append(c.offered, unit.PerSecond(to.Sent.Packets-from.Sent.Packets, to.At.Sub(from.At)))
	c.held = append(c.held, float64(to.Sent.Held-from.Sent.Held)/float64(to.At.Sub(from.At)))
	c.lowersTTL = c.lowersTTL || to.Copies() > 0 && to.Out[0].TTL < packet.DefaultTTL
	return nil
}

func (c *contender) entry(of Case, ramify *contender) result.Entry {
	e := result.Entry{Name: c.Name, Absent: c.absent, LowersTTL: c.lowersTTL}
	if c.absent != "" {
		return e
	}
	e.Copies = new(result.SpreadOf(c.copies))
	if !c.Alone {
		// A forwarder that keeps up with all that it is offered could do more,
		// unless it does so by holding the generator back.
		const keepingUp, holdingBack = 0.97, 0.1
		e.Offered = new(result.SpreadOf(c.offered))
		share := ratios(c.copies, c.offered)
		e.GeneratorLimited = share != nil && share.Median >= keepingUp*float64(of.Copies) && result.SpreadOf(c.held).Median < holdingBack
	}
	if c != ramify {
		e.Ratio = ratios(ramify.copies, c.copies)
	}
	return e
}

// ratios divides round by round. It returns nil if every divisor is zero.
func ratios(dividends, divisors []float64) *result.Spread {
	var quotients []float64
	for round, divisor := range divisors {
		if divisor > 0 {
			quotients = append(quotients, dividends[round]/divisor)
		}
	}
	if quotients == nil {
		return nil
	}
	return new(result.SpreadOf(quotients))
}
