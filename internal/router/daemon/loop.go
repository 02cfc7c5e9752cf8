package daemon

import (
	"context"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
)

// Packets have the control goroutine for a moment at a time. If one makes a long
// turn of that, all the other work gets a break from them: or the next such
// packet would have as good a chance as a route change or the watchdog.
const (
	moment       = 500 * time.Microsecond
	longTurn     = 50 * time.Millisecond
	turnsToBreak = 16 // the ratio of their lengths
)

// loop is the control goroutine.
func (d *daemon) loop() {
	in := d.instance
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	pulse, packets := d.manager.Pulse(), in.inbox.ready
	devices := time.NewTicker(time.Second)
	defer devices.Stop()
	var resume <-chan time.Time
	for {
		in.restartLapsed()
		if deadline, ok := in.router.Deadline(); ok {
			alarm.Reset(time.Until(deadline))
		}
		select {
		case <-d.running.Done():
			return
		case <-alarm.C:
			in.router.Advance(time.Now())
		case <-packets:
			if took := in.takeInbox(); took > longTurn {
				packets, resume = nil, time.After(took/turnsToBreak)
			}
		case <-resume:
			packets = in.inbox.ready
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

func (in *instance) takeInbox() (took time.Duration) {
	for start := time.Now(); took < moment && in.inbox.serve(in.receive); {
		took = time.Since(start)
	}
	return took
}

// servePending keeps the protocols going between the steps of a long task, such as
// attaching to many devices.
func (in *instance) servePending() {
	for range mfib.MaxIfaces {
		in.inbox.serve(in.receive)
	}
	in.router.Advance(time.Now())
}

func (in *instance) receive(a arrival) {
	if a.control.Protocol == pim.AutoRP && in.ports[a.control.Iface].link.Virtual {
		inet.FinishUDP(a.control.Payload)
	}
	if a.data.Signal == mfib.Quiet {
		in.router.Receive(time.Now(), a.control)
	} else if !in.router.Data(time.Now(), a.data) && a.data.Signal == mfib.Hold {
		in.plane.Decline(a.data.Iface)
	}
}

// A control is the way to the control goroutine.
type control struct {
	running context.Context // ends when the goroutine is to
	calls   chan func()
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
