package plan

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"ramify/perf/internal/gen"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/result"
	"ramify/perf/internal/rig"
	"ramify/perf/internal/unit"
)

// A run is a Plan at work.
type run struct {
	*Plan
	stations  []*station
	senders   []*sender
	listeners []*listener
}

// Run carries the plan out, in the calling thread's network namespace. If the context ends
// after the streams have started, it returns what it has, as a failed test.
func (p *Plan) Run(ctx context.Context, log func(string)) (t *result.Traffic, err error) {
	r := p.assemble()
	for _, s := range r.stations {
		defer func() { err = errors.Join(err, s.close()) }()
		if err := s.open(ctx, r.senders, log); err != nil {
			return nil, fmt.Errorf("port %q: %w", s.Name, err)
		}
		log(s.Name + " is " + s.device.Describe())
	}
	if err := r.settle(ctx); err != nil {
		return nil, err
	}
	log(fmt.Sprintf("Sending %s to %s for %v", unit.Plural(len(r.senders), "stream"), unit.Plural(len(r.listeners), "receiver"), p.Duration))
	t = &result.Traffic{Format: result.Format, Name: p.Name, Started: time.Now(), Matrix: []result.Cell{}, Flows: []result.Flow{}, Failures: []string{}}
	if err := r.send(ctx); err != nil {
		return nil, err
	}
	t.Ended = time.Now()
	if err := r.report(t); err != nil {
		return nil, err
	}
	if ctx.Err() != nil {
		t.Failures = append(t.Failures, "the test was interrupted")
		for i := range t.Streams {
			t.Streams[i].Behind = false // that is why they owe packets
		}
	}
	r.judge(t)
	return t, nil
}

func (p *Plan) assemble() *run {
	r, at := &run{Plan: p}, map[*Port]*station{}
	for _, port := range p.Ports {
		at[port] = &station{Port: port}
		r.stations = append(r.stations, at[port])
	}
	for _, s := range p.Streams {
		one := &sender{Stream: *s}
		one.Run = packet.NewRun()
		r.senders, at[s.On].senders = append(r.senders, one), append(at[s.On].senders, one)
	}
	for _, receiver := range p.Receivers {
		l := &listener{Receiver: receiver}
		r.listeners, at[l.On].listeners = append(r.listeners, l), append(at[l.On].listeners, l)
	}
	return r
}

// settle makes the joins that come before the streams, and gives the device time for them.
func (r *run) settle(ctx context.Context) error {
	for _, s := range r.stations {
		for _, l := range s.listeners {
			if l.follow(r.senders, s.sink); !slices.ContainsFunc(l.flows, func(f *flow) bool { return !f.own }) {
				return fmt.Errorf("receiver %q: no stream from another port has its sources and groups", l.Name)
			}
			if first := l.Steps[0]; first.At == 0 {
				if err := l.change(first.Groups, l.count()); err != nil {
					return err
				}
			}
		}
	}
	return rig.Sleep(ctx, r.Settle)
}

func (r *run) send(ctx context.Context) error {
	var queues []*gen.Queue
	for _, s := range r.senders {
		queues = append(queues, s.queue)
	}
	generator, start := gen.Start(ctx, r.Duration, queues...), time.Now()
	errs := make([]error, len(r.listeners))
	steps, cancel := context.WithCancel(ctx)
	defer cancel()
	var stepping sync.WaitGroup
	for i, l := range r.listeners {
		stepping.Go(func() { errs[i] = l.run(steps, start) })
	}
	_, err := generator.Wait()
	if err != nil {
		cancel()
	}
	stepping.Wait()
	time.Sleep(r.Linger)
	return errors.Join(err, errors.Join(errs...))
}

func (r *run) report(t *result.Traffic) error {
	for _, s := range r.stations {
		if s.sink != nil {
			s.sink.Stop()
		}
	}
	for _, l := range r.listeners {
		l.report(t)
	}
	for _, s := range r.stations {
		p, err := s.report()
		if err != nil {
			return fmt.Errorf("port %q: %w", s.Name, err)
		}
		t.Ports = append(t.Ports, p)
	}
	for _, s := range r.senders {
		sent := gen.Sum(s.queue)
		t.Streams = append(t.Streams, result.Stream{
			Name: s.Name, Port: s.On.Name, Flows: s.Flows(), Intended: s.pps, Packets: sent.Packets, Bytes: sent.Bytes,
			Lag: unit.MicrosOf(sent.Lag), Behind: s.queue.Owed() > sent.Packets/100,
		})
	}
	return nil
}

// judge fails a test with any threshold if its load was not offered, or a join brought nothing.
func (r *run) judge(t *result.Traffic) {
	t.Judged = r.Thresholds.Any()
	doubts := &t.Notes
	if t.Judged {
		doubts = &t.Failures
	}
	for _, s := range t.Streams {
		if s.Behind {
			*doubts = append(*doubts, fmt.Sprintf("%s: the tester did not keep its rate of %s", s.Name, unit.SI(s.Intended, "pps")))
		}
	}
	var all result.Figures
	for _, c := range t.Matrix {
		where := c.Stream + " at " + c.Receiver + ": "
		if all.Merge(c.Figures); c.Silent > 0 {
			*doubts = append(*doubts, where+"nothing came after "+unit.Plural(c.Silent, "join")+" of a flow")
		}
		for _, failure := range r.Thresholds.Exceeded(c.Figures) {
			t.Failures = append(t.Failures, where+failure)
		}
	}
	if all.Due == 0 && len(r.listeners) > 0 {
		*doubts = append(*doubts, "nothing was sent to a receiver while it was joined")
	}
	t.Failures = append(t.Failures, r.Thresholds.Unmeasured(all)...)
}
