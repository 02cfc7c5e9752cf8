package plan

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/result"
	"ramify/perf/internal/rig"
	"ramify/perf/internal/sink"
)

// A listener is a Receiver at work. One goroutine at a time may use it.
type listener struct {
	*Receiver
	host    *host.Host
	sink    *sink.Sink
	senders []*sender // those that it has flows of
	flows   []*flow
	byGroup map[netip.Addr][]*flow
	wanted  packet.Set
	packets uint64 // that its flows account for
}

// follow finds the flows that the receiver's joins are for.
func (l *listener) follow(all []*sender, judge *sink.Sink) {
	l.sink, l.byGroup = judge, map[netip.Addr][]*flow{}
	for _, s := range all {
		if !s.Destinations.Overlaps(l.Groups) {
			continue
		}
		number := uint32(0)
		for source := range s.Sources.All() {
			for group := range s.Destinations.All() {
				if l.Groups.Contains(group) && (l.Host.Sources == nil || l.Host.Sources.Contains(source)) {
					f := &flow{sender: s, slot: len(l.senders), number: number, own: s.On == l.On}
					f.Flow = result.Flow{Stream: s.Name, Receiver: l.Name, Source: source, Group: group, Run: uint16(s.Run)}
					l.flows, l.byGroup[group] = append(l.flows, f), append(l.byGroup[group], f)
				}
				number++
			}
		}
		l.senders = append(l.senders, s)
	}
}

// A count is the packets that each of a listener's senders has sent.
type count []uint64

func (l *listener) count() count {
	c := make(count, len(l.senders))
	for i, s := range l.senders {
		c[i] = s.queue.Sent()
	}
	return c
}

// run takes the steps after the start.
func (l *listener) run(ctx context.Context, start time.Time) error {
	for _, step := range l.Steps {
		if step.At == 0 {
			continue
		}
		if rig.Sleep(ctx, time.Until(start.Add(step.At-Flight))) != nil {
			return nil
		}
		landed := l.count()
		if rig.Sleep(ctx, Flight) != nil {
			return nil
		}
		if err := l.change(step.Groups, landed); err != nil {
			return err
		}
	}
	return nil
}

// change joins and leaves. The packets of landed have had the time to arrive.
func (l *listener) change(to packet.Set, landed count) error {
	var flows []*flow
	for _, group := range slices.AppendSeq(slices.Collect(l.wanted.Without(to)), to.Without(l.wanted)) {
		flows = append(flows, l.byGroup[group]...)
	}
	l.endPhases(flows, landed)
	sent, now := l.count(), time.Now()
	err := l.host.Subscribe(to)
	now, l.wanted = cmp.Or(l.host.Asked(), now), to
	for _, f := range flows {
		f.begin(to.Contains(f.Group), now, sent)
	}
	return err
}

func (l *listener) endPhases(flows []*flow, landed count) {
	keys := make([]sink.Key, len(flows))
	for i, f := range flows {
		keys[i] = f.key()
	}
	for i, came := range l.sink.Cut(keys) {
		if flows[i].phase != unjoined {
			l.packets += came.Packets
			flows[i].end(&came, landed)
		}
	}
}

// report is for a listener whose sink has stopped.
func (l *listener) report(r *result.Traffic) {
	l.endPhases(l.flows, l.count())
	cells := make([]result.Cell, len(l.senders))
	for _, f := range l.flows {
		if f.own && f.Packets == 0 {
			continue
		}
		c := &cells[f.slot]
		c.Stream, c.Receiver, c.Silent = f.Stream, f.Receiver, c.Silent+f.silent
		c.Merge(f.Figures)
		f.Series = l.sink.Series(l.sink.Flow(f.key()))
		r.Flows = append(r.Flows, f.Flow)
	}
	for i, c := range cells {
		if c.Percentiles = l.sink.Latencies(l.senders[i].Run).Summary(); c.Stream != "" {
			r.Matrix = append(r.Matrix, c)
		}
	}
}
