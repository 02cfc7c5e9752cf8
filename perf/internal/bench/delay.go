package bench

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"ramify/perf/internal/hist"
	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
	"ramify/perf/internal/result"
	"ramify/perf/internal/rig"
	"ramify/perf/internal/unit"
)

// A delay runs from the moment before a report is written to the time that XDP
// gives a packet. Nothing in between waits for this process, so the error is
// the gap between two packets, and whatever the generator lags.

func unfitToJoin(p *Plan) string {
	return when(p.Layout.Host.Protocol == host.None, "the ports do not join")
}

func unfitToLeave(p *Plan) string {
	return cmp.Or(unfitToJoin(p), when(p.Layout.Host.Protocol == host.Oldest, "IGMPv1 has no leave"))
}

// join is RFC 3918 6.1.
func (s *session) join() error {
	err := s.timeJoins(&s.result.Join, rig.Load{PPS: s.PPS}, "A")
	if err == nil && len(s.tester.Out) > 1 {
		err = s.timeJoins(&s.result.Join, rig.Load{PPS: s.PPS}, "B")
	}
	return err
}

// burdenedJoin is RFC 3918 8.2.
func (s *session) burdenedJoin() error {
	return s.withAndWithoutBurden(func(l rig.Load) error { return s.timeJoins(&s.result.BurdenedJoin, l, "A") })
}

// A sample is one trial with a group of its own.
type sample struct {
	*session
	*rig.Trial
	group  packet.Set
	delays []hist.Histogram // by egress port
}

// sampleEach runs trials and gathers the delays that take adds.
func (s *session) sampleEach(l rig.Load, count int, what string, take func(*sample) error) (d result.Delay, err error) {
	d = result.Delay{Frames: s.Sizes[0].Frames, PPS: l.PPS, Burden: burdenOf(l)}
	next := &sample{session: s, group: s.freshGroup(), delays: make([]hist.Histogram, len(s.tester.Out))}
	l.Stream, l.Depth = s.tester.Stream(next.group, s.Sizes[0].Cycle), port.Time
	if err := errors.Join(s.establish(s.tester, l), rig.Subscribe(nil, s.tester.Out...)); err != nil {
		return d, err
	}
	var lags hist.Histogram
	for n := range count {
		s.progress("%s %d of %d", what, n+1, count)
		next.group = s.freshGroup()
		l.Stream.Destinations = next.group
		if next.Trial, err = s.tester.Start(s.ctx, l); err != nil {
			return d, err
		}
		err := errors.Join(take(next), next.Stop(), rig.Subscribe(nil, s.tester.Out...))
		o, lookErr := next.Look()
		if err := cmp.Or(err, lookErr); err != nil {
			return d, err
		}
		lags.Add(o.Sent.Lag)
		addBurden(d.Burden, o)
	}
	d.Delays, d.Lag = s.delaysOf(next.delays), unit.MicrosOf(lags.Quantile(0.5))
	return d, nil
}

// freshGroup returns a group that no port has joined in this run.
func (s *session) freshGroup() packet.Set {
	s.usedGroups++
	return packet.One(s.groups(s.Span()).At(s.flows() + s.usedGroups - 1))
}

// await looks at the meters until they show something.
func (m *sample) await(what string, holds func(rig.Outcome) bool) (o rig.Outcome, err error) {
	const pause = 3 * time.Millisecond // longer than most delays, so as not to disturb them
	for start := time.Now(); time.Since(start) < m.Patience; {
		if err = rig.Sleep(m.ctx, pause); err == nil {
			o, err = m.Look()
		}
		if err != nil || holds(o) {
			return o, err
		}
	}
	return o, fmt.Errorf("waited %v in vain for %v to %s", m.Patience, m.group, what)
}

// joinOn joins on the egress ports from one number up to another, and waits for the stream.
func (m *sample) joinOn(from, to int) (rig.Outcome, error) {
	if err := rig.Subscribe(m.group, m.tester.Out[from:to]...); err != nil {
		return rig.Outcome{}, err
	}
	return m.await("arrive", func(o rig.Outcome) bool {
		return !slices.ContainsFunc(o.Out[from:to], func(r *port.Reading) bool { return r.First.IsZero() })
	})
}

// timeJoins times the first port's join to a new group (method A), or those of
// the other ports once the first has it (method B).
func (s *session) timeJoins(results *[]result.Delay, l rig.Load, method string) error {
	d, err := s.sampleEach(l, s.Samples, "method "+method+", join", func(m *sample) error {
		from, to := 0, 1
		_, err := m.await("be sent", func(o rig.Outcome) bool { return o.Sent.Packets > 0 })
		if err == nil && method == "B" {
			_, err = m.joinOn(from, to)
			from, to = 1, len(s.tester.Out)
		}
		if err != nil {
			return err
		}
		o, err := m.joinOn(from, to)
		for i := from; i < to && err == nil; i++ {
			e := s.tester.Out[i]
			if delay := o.Out[i].First.Sub(e.Host.Asked()); delay > 0 {
				m.delays[i].Add(delay)
			} else {
				err = fmt.Errorf("%s got %v before it joined; the device floods, or keeps an old join", e.Name, m.group)
			}
		}
		return err
	})
	if d.Method = method; err == nil {
		*results = append(*results, d)
	}
	return err
}

// leave is RFC 3918 6.2. A leave takes seconds, so it has fewer samples.
func (s *session) leave() error {
	const joinsALeave = 25
	d, err := s.sampleEach(rig.Load{PPS: s.PPS}, max(s.Samples/joinsALeave, 1), "leave", func(m *sample) error {
		_, err := m.joinOn(0, len(s.tester.Out))
		if err = errors.Join(err, rig.Subscribe(nil, s.tester.Out...)); err != nil {
			return err
		}
		// The stream has stopped when a good deal more has been sent to no effect.
		var last rig.Outcome
		enough := max(uint64(5*s.Layout.Quiet.Seconds()*s.PPS), 10)
		o, err := m.await("stop", func(o rig.Outcome) bool {
			if o.Copies() != last.Copies() {
				last = o
			}
			return o.Sent.Packets-last.Sent.Packets > enough
		})
		for i := 0; i < len(o.Out) && err == nil; i++ {
			m.delays[i].Add(max(o.Out[i].Last.Sub(s.tester.Out[i].Host.Asked()), 0))
		}
		return err
	})
	if err == nil {
		s.result.Leave = append(s.result.Leave, d)
	}
	return err
}
