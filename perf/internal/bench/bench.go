// Package bench runs the benchmarks: Ramify against its peers, and the tests of
// RFC 3918 against Ramify or an outside device.
//
// Each test gets a tester of its own, and in a lab a fresh router, so that none
// inherits the state of another.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"ramify/perf/internal/packet"
	"ramify/perf/internal/result"
	"ramify/perf/internal/rig"
)

// A Plan is what to measure, and on what.
type Plan struct {
	Tests   []string
	Layout  rig.Layout // with an Outside device, only its Setup and the numbers of ports
	Outside bool
	Router  rig.Device
	Races   []Race
	Cases   []Case

	FirstGroup netip.Addr
	Groups     int
	Sizes      []Size
	Matrix     []int // numbers of groups
	MaxGroups  int

	Trial     time.Duration
	Rounds    int     // of the peers
	Samples   int     // of a join
	Tolerance float64 // the loss that a search still accepts
	PPS       float64 // of the tests that need a steady stream
	BurdenPPS float64
	Ceiling   string        // on the load of the searches and the matrix, as unit.ParseRateOn reads it
	Patience  time.Duration // with a device that does not forward yet

	// Progress hears what is happening. Finished hears of each test that has ended.
	Progress func(test, text string)
	Finished func(test string)

	usedGroups int // by freshGroup
}

// Span returns how many groups from FirstGroup the plan may use.
func (p *Plan) Span() int { return p.flows() + 5*(p.Samples+1) }

// flows returns the most groups that a trial has.
func (p *Plan) flows() int { return max(p.Groups, slices.Max(p.Matrix), p.MaxGroups) }

type test struct {
	name   string
	run    func(*session) error
	unfit  func(*Plan) string
	burden bool
}

var tests = []test{
	{name: "peers", run: (*session).peers, unfit: func(p *Plan) string { return when(p.Outside, "the peers run only in a lab") }},
	{name: "throughput", run: (*session).throughput},
	{name: "mixed", run: (*session).mixed, unfit: func(p *Plan) string {
		return when(p.Outside && !p.Layout.In.Router.IsValid(), "unicast needs the device's address; write --in NAME@ROUTER")
	}},
	{name: "matrix", run: (*session).matrix},
	{name: "latency", run: (*session).latency},
	{name: "join", run: (*session).join, unfit: unfitToJoin},
	{name: "leave", run: (*session).leave, unfit: unfitToLeave},
	{name: "burdened-latency", run: (*session).burdenedLatency, unfit: unfitForBurden, burden: true},
	{name: "burdened-join", run: (*session).burdenedJoin, unfit: func(p *Plan) string { return cmp.Or(unfitForBurden(p), unfitToJoin(p)) }, burden: true},
	{name: "capacity", run: (*session).capacity},
}

func when(applies bool, text string) string {
	if applies {
		return text
	}
	return ""
}

// Tests returns the names of the tests, in the order that they run.
func Tests() (names []string) {
	for _, t := range tests {
		names = append(names, t.name)
	}
	return names
}

// A session is one test at work.
type session struct {
	*Plan
	ctx    context.Context
	name   string
	result *result.Result
	tester *rig.Tester
}

// Run adds the outcome of each test to a result. A test that fails is recorded
// there, and the rest still run, unless the device cannot be set up at all.
func Run(ctx context.Context, p *Plan, r *result.Result) {
	for _, t := range tests {
		if !slices.Contains(p.Tests, t.name) {
			continue
		}
		if t.unfit != nil && t.unfit(p) != "" {
			r.Skipped = append(r.Skipped, result.Problem{Test: t.name, Reason: t.unfit(p)})
			continue
		}
		err := (&session{Plan: p, ctx: ctx, name: t.name, result: r}).run(t)
		if ctx.Err() != nil {
			err = fatal{errors.New("interrupted")}
		}
		if err != nil {
			r.Failures = append(r.Failures, result.Problem{Test: t.name, Reason: err.Error()})
		}
		p.Finished(t.name)
		if _, hopeless := errors.AsType[fatal](err); hopeless {
			return
		}
	}
}

// A fatal error would recur in every later test.
type fatal struct{ error }

func (s *session) run(t test) (err error) {
	s.progress("setting up")
	if t.name == "peers" {
		return t.run(s)
	}
	layout := s.Layout
	if layout.Flows = s.flows() + 1; !t.burden {
		layout.Burdens, layout.Burden = 0, nil
	}
	if s.Outside {
		if s.result.Setup.Ports != nil { // let it get over the leaves of the test before
			_ = rig.Sleep(s.ctx, 2*s.settlingTime()) // an interruption ends the test too
		}
		s.tester, err = rig.Open(layout.Setup)
	} else {
		s.tester, err = rig.Build(layout, s.Router)
	}
	if err != nil {
		return fatal{err}
	}
	defer func() { err = errors.Join(err, s.tester.Close()) }()
	if largest := s.Layout.MaxSize; largest > s.tester.In.MaxSize() {
		return fatal{fmt.Errorf("frames of %d bytes exceed the MTU of %s; raise it, or see --sizes", largest, s.tester.In.Name)}
	}
	s.describe()
	return t.run(s)
}

// describe records the test bed, unless an earlier test had one as large.
func (s *session) describe() {
	var ports []string
	for _, e := range slices.Concat([]*rig.End{s.tester.In}, s.tester.Out, s.tester.Burden) {
		ports = append(ports, e.Describe())
	}
	if setup := &s.result.Setup; len(ports) > len(setup.Ports) {
		setup.Ports, setup.Config = ports, s.tester.Config()
	}
}

func (s *session) progress(format string, args ...any) {
	s.Progress(s.name, fmt.Sprintf(format, args...))
}

// settlingTime outlasts the repeated reports of a join, unless the trials are
// too short to be taken seriously.
func (s *session) settlingTime() time.Duration { return min(1500*time.Millisecond, 3*s.Trial) }

func (s *session) groups(count int) packet.Set {
	return packet.Set{{First: s.FirstGroup, Count: count}}
}

// establish joins a load's groups on every port, and waits until all come out.
func (s *session) establish(t *rig.Tester, l rig.Load) error {
	if err := rig.Subscribe(l.Stream.Destinations, t.Out...); err != nil {
		return err
	}
	l.PPS, l.Burden = s.PPS, nil
	o, complete, err := t.Prime(s.ctx, l, s.Patience)
	if err == nil && !complete {
		err = t.Missing(o, l)
	}
	return err
}

// trial offers a load for the plan's time.
func (s *session) trial(l rig.Load) (result.Trial, rig.Outcome, error) {
	l.Duration = s.Trial
	o, err := s.tester.Run(s.ctx, l)
	if err != nil {
		return result.Trial{}, o, err
	}
	// A paced trial ends with its last packet, a little before its time.
	t := result.Trial{Intended: l.PPS, Sent: o.Sent.Packets, Received: o.Copies(), Seconds: max(o.Elapsed, s.Trial).Seconds()}
	t.Offered, t.Expected = float64(t.Sent)/t.Seconds, t.Sent*uint64(len(o.Out))
	if l.Unicast != nil {
		unicast := t.Sent / 2
		t.Expected = (t.Sent-unicast)*uint64(len(o.Out)) + unicast
	}
	for _, r := range o.Out {
		t.Stale += r.Stale
	}
	return t, o, nil
}

// A Size is the frames of a test.
type Size struct {
	result.Frames
	Cycle packet.Sizes
}
