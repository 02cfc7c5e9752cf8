package dataplane

import (
	"sync/atomic"
	"time"

	"ramify/mfib"
	"ramify/ring"
)

const batchSize = mfib.MaxBatch

// A batch is the admitted packets of one visit to a queue. They stay in their
// RX frames until all their copies are made.
type batch struct {
	rx      *ring.Receiver
	len     uint
	packets [batchSize]ring.Desc // without padding
	flows   [batchSize]mfib.Flow
	matches [batchSize]mfib.Match

	shortest, longest int // of the frames that a route has accepted
}

func (b *batch) frame(i uint8) []byte { return b.rx.Bytes(b.packets[i]) }

// A worker forwards the packets of the queues in its plan.
type worker struct {
	// Shared with other goroutines.
	nextPlan  atomic.Pointer[plan]
	stopping  atomic.Bool
	sleeping  atomic.Bool
	doorbell  int // an eventfd that ends a sleep
	done      chan struct{}
	events    *recordRing // to the control plane
	eventBell int         // an eventfd that announces those
	injected  *recordRing // from the control plane
	leases    *leases

	_ [64]byte

	// The queue that has its frames back while their copies are yet to be sent.
	finishing atomic.Pointer[ring.Receiver]

	// The worker's own.
	plan        *plan
	table       *mfib.Reader // of the input in hand
	batch       batch
	numbers     mfib.Numbers         // for one list at a time
	now         time.Duration        // read once in a batch that has events; else zero
	batches     uint                 // so far
	lapsing     bool                 // some lease has run out
	lapsed      mfib.Set             // if so, those that have
	chimes      [8]byte              // takes the doorbell's count
	oneVLAN     [batchSize]ring.Desc // of a trunk's batch
	scratch     []byte               // room for a frame that is being rewritten
	piece       []byte               // and for a fragment of it
	priority    tag                  // of the batch in hand
	tooBigAfter [tooBigSlots]time.Duration
	offers      offers
}

// poll visits each queue once and returns how many packets it moved.
func (w *worker) poll() (moved int) {
	if next := w.nextPlan.Load(); next != w.plan {
		w.adopt(next)
	}
	p := w.plan
	for i := range p.inputs {
		in := &p.inputs[i]
		if received := in.rx.Receive(batchSize); len(received) > 0 {
			w.begin(in.table)
			w.take(in, received)
			moved += w.finish(in.rx, received)
		}
	}
	for i := range p.trunks {
		t := &p.trunks[i]
		if received := t.rx.Receive(batchSize); len(received) > 0 {
			w.begin(t.first.table)
			w.forwardTrunk(t, received)
			moved += w.finish(t.rx, received)
		}
	}
	moved += w.sendInjected()
	for _, r := range p.relays {
		moved += p.carry(r)
	}
	if moved == 0 {
		p.flush()
	}
	return moved
}

// begin starts a visit to a queue that has packets.
func (w *worker) begin(table *mfib.Reader) {
	w.checkLeases()
	w.table = table
	w.table.Enter()
}

func (w *worker) take(in *input, received []ring.Desc) {
	if w.plan.tracer == nil {
		w.forward(in, received)
	} else {
		w.forwardTraced(in, received)
	}
}

// forward takes one batch from its RX ring to the TX rings.
func (w *worker) forward(in *input, received []ring.Desc) {
	b := &w.batch
	in.admit(received, b)
	w.table.Lookup(b.flows[:b.len], b.matches[:])
	var accepted mfib.Packets
	for _, class := range w.table.Classes(b.matches[:b.len]) {
		accepted |= w.route(in, class)
	}
	w.count(accepted)
	w.sample(in, accepted)
	for _, o := range w.plan.pending {
		o.replicate(b, o.due.List(&w.numbers))
		o.due = 0
	}
}

// finish ends a visit to a queue, and returns how many packets it took.
func (w *worker) finish(rx *ring.Receiver, received []ring.Desc) int {
	w.finishing.Store(rx)
	rx.Recycle(received)
	w.plan.flush()
	w.finishing.Store(nil)
	w.table.Exit() // after the flush: see Plane.Barrier

	if w.now != 0 {
		w.announceEvents()
	}
	return len(received)
}

// route makes the packets of one route due on its outputs, if it accepts them.
func (w *worker) route(in *input, class mfib.Class) (accepted mfib.Packets) {
	packets, drops := class.Packets, &in.tally.drops
	if !class.Match.Found() {
		drops[dropNoRoute].add(packets.Len())
		return 0
	}
	leased := w.lapsing && !w.table.Static(class.Match)
	if leased && w.lapsed.Has(in.iface) {
		drops[dropLapsed].add(packets.Len())
		return 0
	}
	var v mfib.Verdict
	if w.table.Judge(class.Match, in.iface, &v); v.Open {
		return w.routeUMP(in, class)
	}
	if v.Signal != mfib.Quiet {
		for _, i := range packets.List(&w.numbers) {
			w.raise(in, i, &v)
		}
	} else if !v.Accepted {
		drops[dropWrongInterface].add(packets.Len())
	}
	if !v.Accepted {
		return 0
	}

	if v.Out.Empty() && v.Signal != mfib.Punt {
		drops[dropNoReceivers].add(packets.Len())
	}
	if leased {
		v.Out = w.withinLeases(v.Out, packets.Len())
	}
	for oif, more := v.Out.Pop(); more; oif, more = v.Out.Pop() {
		if o := w.plan.outputs[oif]; o != nil {
			w.plan.use(o)
			o.due |= packets
		} else {
			drops[dropLinkDown].add(packets.Len())
		}
	}
	return packets
}

// count adds the accepted packets to their routes' usage, and notes their sizes.
func (w *worker) count(accepted mfib.Packets) {
	b, shortest, longest := &w.batch, minFrame, 0
	for _, i := range accepted.List(&w.numbers) {
		length := int(b.packets[i%batchSize].Len)
		w.table.Count(b.matches[i%batchSize], length-etherLen)
		shortest, longest = min(shortest, length), max(longest, length)
	}
	b.shortest, b.longest = shortest, longest
}

func (w *worker) adopt(p *plan) {
	w.plan = p
	for _, o := range p.outputs {
		if o != nil {
			p.use(o) // it may have frames in flight from the plan before
		}
	}
	close(p.adopted)
}
