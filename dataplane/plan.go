package dataplane

import (
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/ring"
)

// A plan is everything that one worker reads from and writes to. The Plane
// builds it; once handed over, it is the worker's alone.
type plan struct {
	inputs  []input
	trunks  []trunk
	outputs [mfib.MaxIfaces]*output // nil where no port is attached
	relays  []relay
	pending []*output     // those with frames in flight; never grows past its capacity
	polls   []unix.PollFd // what a sleeping worker waits for
	shared  []*memifQueue // which it must tell before it sleeps
	blind   bool          // an input has no descriptor to wait for
	tracer  *tracer       // nil unless a trace is open
	adopted chan struct{} // closed when the worker has let go of the plan before
}

// An input is one port's share of one receive queue.
type input struct {
	rx              *ring.Receiver
	table           *mfib.Reader
	iface           mfib.Iface
	mac             inet.MAC
	finishChecksums bool
	offers          bool      // its flows, to the offloader
	boundary        *boundary // nil for none
	events, punts   allowance
	bursts          allowance
	tally           *tally
}

// A relay carries another worker's copies to a port that has too few queues to
// give each worker its own.
type relay struct {
	from *ring.Device
	to   *output
}

// use notes that an output is about to get frames.
func (p *plan) use(o *output) {
	if !o.pending {
		o.pending = true
		p.pending = append(p.pending, o)
	}
}

// flush sends what the outputs hold, however little, and collects their frames.
func (p *plan) flush() {
	busy := p.pending[:0]
	for _, o := range p.pending {
		o.tally.drops[dropDevice].add(o.tx.Flush())
		o.stalled = false
		// A link that is down may keep its frames; the next plan collects them.
		if o.pending = o.up && o.tx.InFlight() > 0; o.pending {
			busy = append(busy, o)
			if o.relayer != nil {
				o.relayer.wake()
			}
		}
	}
	p.pending = busy
}

// carry moves a batch along a relay. What does not fit waits in its ring.
func (p *plan) carry(r relay) int {
	batch := r.from.Transmitted(batchSize)
	for i, d := range batch {
		out := r.to.tx.Next(int(d.Len))
		if out == nil {
			batch = batch[:i]
			break
		}
		copy(out, r.from.Bytes(d))
	}
	if len(batch) > 0 {
		p.use(r.to)
		p.flush() // before Complete, so that a Fence on the relay covers the port too
		r.from.Complete(batch)
		r.from.Take(len(batch))
	}
	return len(batch)
}
