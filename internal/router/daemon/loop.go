package daemon

import (
	"context"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/mfib"
	"ramify/pim"
)

// moment is how long packets have the control goroutine at a time.
const moment = 500 * time.Microsecond

// loop is the control goroutine.
func (d *daemon) loop() {
	f, pulse := d.forwarder, d.manager.Pulse()
	devices := time.NewTicker(time.Second)
	defer devices.Stop()
	for {
		select {
		case <-d.running.Done():
			return
		case <-f.due():
			f.servePending()
		case <-f.inbox.ready:
			f.takeInbox()
		case <-f.mrib.Ready():
			f.followKernel()
		case <-f.plane.OffloadDue():
			f.offload()
		case <-devices.C:
			f.followUnannounced()
			for _, in := range f.instances {
				in.lookForFaults()
			}
			d.keepSocket()
		case <-pulse:
			d.manager.Alive()
		case call := <-d.calls:
			f.advance()
			call()
		}
	}
}

// offload moves flows to XDP, and away from it where it may be costing Hellos.
func (f *forwarder) offload() {
	const period, caution = 50 * time.Millisecond, time.Minute
	if f.plane.Offload(); time.Since(f.lossChecked) < period {
		return
	}
	for _, in := range f.instances {
		for _, n := range in.router.Neighbors() {
			if n.Overdue {
				f.ports[f.numbers[n.Interface]].overdue = time.Now()
			}
		}
	}
	var lossy mfib.Set
	for p := range f.portsOf(nil) {
		if time.Since(p.overdue) < caution {
			lossy = lossy.With(p.iface)
		}
	}
	f.plane.SetLossy(lossy)
	f.lossChecked = time.Now()
}

// meanwhile has another goroutine do work that waits for the kernel, and runs the
// protocols until it is done. The work must touch nothing that they do.
func (f *forwarder) meanwhile(work func()) {
	if !f.routing {
		work()
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	for {
		select {
		case <-done:
			return
		case <-f.due():
			f.servePending()
		case <-f.inbox.ready:
			f.takeInbox()
		}
	}
}

// resign runs the protocols until the other routers have taken this one's roles.
func (f *forwarder) resign() {
	const patience = 2 * time.Second // a neighbour that keeps offering must not delay the end
	for _, in := range f.instances {
		in.router.Resign(time.Now())
	}
	busy := func(in *instance) bool { return !in.router.Resigned() }
	for limit := time.After(patience); slices.ContainsFunc(f.instances, busy); {
		select {
		case <-limit:
			return
		case <-f.due():
			f.servePending()
		case <-f.inbox.ready:
			f.takeInbox()
		}
	}
}

// due returns a channel that fires at the first of the engines' deadlines.
func (f *forwarder) due() <-chan time.Time {
	var first time.Time
	for _, in := range f.instances {
		if deadline, ok := in.router.Deadline(); ok && (first.IsZero() || deadline.Before(first)) {
			first = deadline
		}
	}
	if !first.IsZero() {
		f.alarm.Reset(time.Until(first))
	}
	return f.alarm.C
}

func (f *forwarder) takeInbox() {
	for start := time.Now(); f.inbox.serve(f.receive); {
		if time.Since(start) >= moment {
			return
		}
	}
}

// servePending gives the protocols a turn, in which what has arrived goes first.
func (f *forwarder) servePending() {
	if f.takeInbox(); f.inbox.urgent() { // it came during the last packet, which took long
		f.takeInbox()
	}
	f.advance()
}

func (f *forwarder) advance() {
	for _, in := range f.instances {
		in.router.Advance(time.Now())
	}
}

func (f *forwarder) receive(a arrival) {
	iface := max(a.control.Iface, a.data.Iface, a.session.Iface) // the others are zero
	if iface == pim.Routed {
		if !a.instance.stopped {
			a.instance.debugMessage(api.In, a.instance.routed, &a.control)
			a.instance.router.Receive(time.Now(), a.control)
		}
		return
	}
	p := f.ports[iface]
	if p == nil {
		return
	}
	if a.control.Protocol == pim.AutoRP && p.link.Virtual {
		inet.FinishUDP(a.control.Payload)
	}
	switch router := p.instance.router; {
	case a.tooBig:
		f.tooBig.answer(p, a.data.Packet)
	case a.session.Neighbor.IsValid():
		router.SetAlive(time.Now(), iface, a.session.Neighbor, a.alive)
	case a.local && !p.trimLocal(&a.control):
	case a.data.Signal == mfib.Quiet:
		p.instance.debugMessage(api.In, p, &a.control)
		router.Receive(time.Now(), a.control)
	case !router.Data(time.Now(), a.data) && a.data.Signal.HasPacket() && !a.data.Accepted:
		f.plane.Decline(iface)
	}
}

// A control is the way to the control goroutine.
type control struct {
	running context.Context // ends when the goroutine is to
	calls   chan func()
	// wholeLists has a token for each request that may hold all the keys of its list.
	wholeLists chan struct{}
}

// call runs f on the control goroutine. It reports false if ctx ended first.
func (c *control) call(ctx context.Context, f func()) bool {
	done := make(chan struct{})
	select {
	case c.calls <- func() { f(); close(done) }:
		<-done
		return true
	case <-ctx.Done():
		return false
	}
}
