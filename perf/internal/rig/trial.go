package rig

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"ramify/perf/internal/gen"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
)

// A Load is the traffic of one trial.
type Load struct {
	Stream   packet.Stream
	Unicast  []packet.Stream // from the ingress too; they alternate with Stream (RFC 3918 4.1)
	PPS      float64         // of the two together; 0 for flat out
	Count    uint64
	Duration time.Duration // with neither this nor Count, it runs until stopped
	Depth    port.Depth

	Burden    [][]packet.Stream // from each burdening port
	BurdenPPS float64           // of each
}

// A Trial is a Load that is being offered.
type Trial struct {
	tester         *Tester
	generator      *gen.Generator
	queues, burden []*gen.Queue
}

// Start clears the meters and starts the traffic.
func (t *Tester) Start(ctx context.Context, l Load) (*Trial, error) {
	trial := &Trial{tester: t}
	l.Stream.Run = packet.NewRun()
	for _, e := range slices.Concat(t.Out, t.Burden) {
		if err := e.Meter.Start(l.Stream.Run, l.Depth); err != nil {
			return nil, err
		}
	}
	turns := func(streams []packet.Stream, flow int) gen.Source {
		all := new(gen.Turns)
		for _, s := range streams {
			s.Run, s.FirstFlow = l.Stream.Run, flow
			all.Sources = append(all.Sources, s.Writer(0, 1))
		}
		return all
	}

	cpus := t.setup.CPUs
	switch {
	case t.bed != nil && t.bed.ceiling != nil:
		trial.queues = t.bed.transmitAlone(l)
	case l.Unicast != nil:
		mixed := &gen.Turns{Sources: []gen.Source{l.Stream.Writer(0, 1), turns(l.Unicast, l.Stream.Flows())}}
		trial.queues = []*gen.Queue{{Sender: t.In.senders[0], Source: mixed, Schedule: gen.Rate(l.PPS), Count: l.Count, CPU: cpus[0]}}
	default:
		trial.queues = gen.Spread(l.Stream, t.In.senders, cpus, l.PPS, l.Count)
	}
	for i, streams := range l.Burden {
		queue := &gen.Queue{Sender: t.Burden[i].senders[0], Source: turns(streams, i), Schedule: gen.Rate(l.BurdenPPS), CPU: cpus[len(cpus)-1]}
		trial.burden = append(trial.burden, queue)
	}
	for _, e := range slices.Concat(t.Out, t.Burden) {
		if last := trial.queues[len(trial.queues)-1]; e.Shared() {
			last.Polled = append(last.Polled, e.Port)
		}
	}
	trial.generator = gen.Start(ctx, l.Duration, slices.Concat(trial.queues, trial.burden)...)
	return trial, nil
}

// An Outcome is the state of a trial.
type Outcome struct {
	At         time.Time
	Elapsed    time.Duration // set by Run
	Sent       gen.Totals
	Out        []*port.Reading
	BurdenSent uint64
	BurdenCame uint64
}

// Copies returns how many packets have come out, on all ports together.
func (o Outcome) Copies() (n uint64) {
	for _, r := range o.Out {
		n += r.Packets
	}
	return n
}

// Look returns the state so far.
func (t *Trial) Look() (Outcome, error) {
	o := Outcome{At: time.Now(), Sent: gen.Sum(t.queues...), BurdenSent: gen.Sum(t.burden...).Packets}
	for i, e := range slices.Concat(t.tester.Out, t.tester.Burden) {
		r, err := e.Meter.Read()
		switch {
		case err != nil:
			return o, err
		case i < len(t.tester.Out):
			o.Out = append(o.Out, r)
		default:
			o.BurdenCame += r.Packets
		}
	}
	return o, nil
}

// Stop ends the traffic.
func (t *Trial) Stop() error {
	_, err := t.generator.Stop()
	return err
}

// Run offers a Load that ends by itself, and waits until no more of it comes out.
func (t *Tester) Run(ctx context.Context, l Load) (Outcome, error) {
	trial, err := t.Start(ctx, l)
	if err != nil {
		return Outcome{}, err
	}
	elapsed, err := trial.generator.Wait()
	var o, before Outcome
	const longest = 5 * time.Second // RFC 3918 5.1
	for start := time.Now(); err == nil && time.Since(start) < longest; before = o {
		if o, err = trial.Look(); !before.At.IsZero() && o.Copies() == before.Copies() {
			break
		}
		pause := t.setup.Quiet
		if o.Copies() >= o.Sent.Packets*uint64(len(t.Out)) {
			pause /= 10 // only duplicates can follow
		}
		err = errors.Join(err, Sleep(ctx, pause))
	}
	o.Elapsed = elapsed
	return o, errors.Join(err, t.alive())
}

// Prime offers a light form of a Load until every flow comes out of every port
// (RFC 3918 3.1). It reports whether that happened, with the last outcome. It
// gives up when patience has passed since the last progress.
func (t *Tester) Prime(ctx context.Context, l Load, patience time.Duration) (o Outcome, complete bool, err error) {
	flows := l.Stream.Flows()
	l.Count, l.Duration, l.Depth = uint64(2*max(flows, len(l.Unicast))), 0, port.Order
	if l.Unicast != nil {
		flows++
	}
	best := 0
	for progress := time.Now(); time.Since(progress) < patience; {
		if o, err = t.Run(ctx, l); err != nil {
			return o, false, err
		}
		seen := 0
		for _, r := range o.Out {
			seen += r.Flows
		}
		if seen == flows*len(t.Out) {
			return o, true, nil
		}
		if seen > best {
			best, progress = seen, time.Now()
		}
	}
	return o, false, nil
}

// Missing names the port of an incomplete Prime that got the least.
func (t *Tester) Missing(o Outcome, l Load) error {
	worst := 0
	for i, r := range o.Out {
		if r.Flows < o.Out[worst].Flows {
			worst = i
		}
	}
	return fmt.Errorf("only %d of %d flows come out on %s; check that the device routes %v from %v, in frames of %d bytes",
		o.Out[worst].Flows, l.Stream.Flows()+min(len(l.Unicast), 1), t.Out[worst].Name, l.Stream.Destinations, l.Stream.Sources, l.Stream.Sizes[0])
}

// Sleep waits for a time, or fails with the context.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// PrimeBurden offers a little of a Load's burden until all of it comes out.
func (t *Tester) PrimeBurden(ctx context.Context, l Load, patience time.Duration) error {
	l.BurdenPPS, l.Duration = 1000, time.Duration(10*len(l.Burden))*time.Millisecond
	for start := time.Now(); time.Since(start) < patience; {
		if o, err := t.Run(ctx, l); err != nil || o.BurdenSent > 0 && o.BurdenCame >= o.BurdenSent {
			return err
		}
	}
	return errors.New("the device does not forward unicast between all the burdening ports; check its routes")
}
