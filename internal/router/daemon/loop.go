package daemon

import (
	"context"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
)

// moment is how long packets have the control goroutine at a time.
const moment = 500 * time.Microsecond

// loop is the control goroutine.
func (d *daemon) loop() {
	in, pulse := d.instance, d.manager.Pulse()
	devices := time.NewTicker(time.Second)
	defer devices.Stop()
	for {
		select {
		case <-d.running.Done():
			return
		case <-in.due():
			in.servePending()
		case <-in.inbox.ready:
			in.takeInbox()
		case <-in.mrib.Ready():
			in.followKernel()
		case <-devices.C:
			in.followUnannounced()
		case <-pulse:
			d.manager.Alive()
		case f := <-d.calls:
			in.router.Advance(time.Now())
			f()
		}
	}
}

// meanwhile has another goroutine do work that waits for the kernel, and runs the
// protocols until it is done. The work must touch nothing that they do.
func (in *instance) meanwhile(work func()) {
	if !in.routing {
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
		case <-in.due():
			in.servePending()
		case <-in.inbox.ready:
			in.takeInbox()
		}
	}
}

// resign runs the protocols until the other routers have taken this one's roles.
func (in *instance) resign() {
	const patience = 2 * time.Second // a neighbour that keeps offering must not delay the end
	in.router.Resign(time.Now())
	for limit := time.After(patience); !in.router.Resigned(); {
		select {
		case <-limit:
			return
		case <-in.due():
			in.servePending()
		case <-in.inbox.ready:
			in.takeInbox()
		}
	}
}

// due returns a channel that fires at the engine's deadline.
func (in *instance) due() <-chan time.Time {
	if deadline, ok := in.router.Deadline(); ok {
		in.alarm.Reset(time.Until(deadline))
	}
	return in.alarm.C
}

func (in *instance) takeInbox() {
	for start := time.Now(); in.inbox.serve(in.receive); {
		if time.Since(start) >= moment {
			return
		}
	}
}

// servePending gives the protocols a turn, in which what has arrived goes first.
func (in *instance) servePending() {
	if in.takeInbox(); in.inbox.urgent() { // it came during the last packet, which took long
		in.takeInbox()
	}
	in.router.Advance(time.Now())
}

func (in *instance) receive(a arrival) {
	if a.control.Protocol == pim.AutoRP && in.ports[a.control.Iface].link.Virtual {
		inet.FinishUDP(a.control.Payload)
	}
	switch {
	case a.session.Neighbor.IsValid():
		in.router.SetAlive(time.Now(), a.session.Iface, a.session.Neighbor, a.alive)
	case a.data.Signal == mfib.Quiet:
		in.router.Receive(time.Now(), a.control)
	case !in.router.Data(time.Now(), a.data) && a.data.Signal.HasPacket() && !a.data.Accepted:
		in.plane.Decline(a.data.Iface)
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
