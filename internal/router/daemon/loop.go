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
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	pulse, packets := d.manager.Pulse(), d.inbox.ready
	devices := time.NewTicker(time.Second)
	defer devices.Stop()
	var resume <-chan time.Time
	for {
		d.restartLapsed()
		if deadline, ok := d.router.Deadline(); ok {
			alarm.Reset(time.Until(deadline))
		}
		select {
		case <-d.running.Done():
			return
		case <-alarm.C:
			d.router.Advance(time.Now())
		case <-packets:
			if took := d.takeInbox(); took > longTurn {
				packets, resume = nil, time.After(took/turnsToBreak)
			}
		case <-resume:
			packets = d.inbox.ready
		case <-d.mrib.Ready():
			d.followKernel()
		case <-devices.C:
			d.followUnannounced()
		case <-pulse:
			d.manager.Alive()
		case f := <-d.calls:
			d.router.Advance(time.Now())
			f()
		}
	}
}

func (d *daemon) takeInbox() (took time.Duration) {
	for start := time.Now(); took < moment && d.inbox.serve(d.receive); {
		took = time.Since(start)
	}
	return took
}

// servePending keeps the protocols going between the steps of a long task, such as
// attaching to many devices.
func (d *daemon) servePending() {
	for range mfib.MaxIfaces {
		d.inbox.serve(d.receive)
	}
	d.router.Advance(time.Now())
}

func (d *daemon) receive(a arrival) {
	if a.control.Protocol == pim.AutoRP && d.ports[a.control.Iface].link.Virtual {
		inet.FinishUDP(a.control.Payload)
	}
	if a.data.Signal == mfib.Quiet {
		d.router.Receive(time.Now(), a.control)
	} else if !d.router.Data(time.Now(), a.data) && a.data.Signal == mfib.Hold {
		d.plane.Decline(a.data.Iface)
	}
}

// call runs f on the control goroutine. It reports false if ctx ended first.
func (d *daemon) call(ctx context.Context, f func()) bool {
	done := make(chan struct{})
	select {
	case d.calls <- func() { f(); close(done) }:
		<-done
		return true
	case <-ctx.Done():
		return false
	}
}
