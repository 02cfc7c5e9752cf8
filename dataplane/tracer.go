package dataplane

import (
	"slices"

	"ramify/mfib"
	"ramify/ring"
)

// A tracer is a worker's end of a Trace. It sends a traced packet down the ordinary
// path as a batch of one, and reads its fate off the counters. So a trace tells
// what did happen, and the path needs no code to explain itself.
type tracer struct {
	*Trace
	packet *Traced // in hand, or nil
	before [mfib.MaxIfaces][dropReasons]counter
}

// forwardTraced is forward while a trace is open.
func (w *worker) forwardTraced(in *input, received []ring.Desc) {
	t, next := w.plan.tracer, 0
	for i, d := range received {
		p := t.choose(Data, in.iface, in.rx.Bytes(d))
		if p == nil {
			continue
		}
		w.forward(in, received[next:i])
		t.begin(w.plan, p)
		if w.forward(in, received[i:i+1]); w.batch.len == 1 {
			p.Route = w.table.Key(w.batch.matches[0])
		}
		t.end(w.plan)
		next = i + 1
	}
	w.forward(in, received[next:])
}

// sendTraced sends an injected frame while a trace is open.
func (w *worker) sendTraced(o *output, frame []byte) {
	t := w.plan.tracer
	if p := t.choose(Injected, o.iface, frame); p != nil {
		t.begin(w.plan, p)
		defer t.end(w.plan)
	}
	w.plan.use(o)
	o.send(frame)
}

func (t *tracer) begin(p *plan, packet *Traced) {
	p.flush()
	for iface, o := range p.outputs {
		if o != nil {
			t.before[iface] = o.tally.drops
		}
	}
	t.packet = packet
}

func (t *tracer) end(p *plan) {
	t.keepCopy()
	p.flush()
	for iface, o := range p.outputs {
		for why := Drop(0); o != nil && why < dropReasons; why++ {
			for range o.tally.drops[why] - t.before[iface][why] {
				t.packet.Drops = append(t.packet.Drops, TracedDrop{o.iface, why})
			}
		}
	}
	t.report(t.packet)
	t.packet = nil
}

// copied notes a TX frame that is about to be filled.
func (t *tracer) copied(iface mfib.Iface, frame []byte) {
	if t.packet != nil {
		t.keepCopy()
		t.packet.Copies = append(t.packet.Copies, TracedCopy{iface, frame})
	}
}

// keepCopy takes the latest copy out of its frame, before that can be used again.
func (t *tracer) keepCopy() {
	if last := len(t.packet.Copies) - 1; last >= 0 {
		t.packet.Copies[last].Frame = slices.Clone(t.packet.Copies[last].Frame)
	}
}

func (t *tracer) signalled(s mfib.Signal) {
	if t.packet != nil {
		t.packet.Signal = s
	}
}
