package port

import (
	"time"

	"ramify/internal/linux/xdp"
	"ramify/perf/internal/packet"
	"ramify/ring"
)

// An Output is the sending side of a queue. It is a ring.Sender that, in zero-copy
// mode too, drops what a link that is down cannot send. One thread may use it.
type Output struct {
	*ring.Sender
	stage *stage // in its place, on memif

	device  *xdp.Attachment // nil unless the mode is zero-copy
	queue   int
	stalled time.Time // since when the driver has finished no frame

	down, broken bool // the Sender is not to be used: for now, or for good
	discarded    int  // since the last Flush
	scratch      []byte
}

// Next is that of the Sender.
func (o *Output) Next(n int) []byte {
	if o.stage != nil {
		return o.stage.next(n)
	}
	if o.down {
		o.discarded++
		return o.scratch[:n]
	}
	return o.Sender.Next(n)
}

// Batch returns how many frames are best made before a Flush.
func (o *Output) Batch() int {
	if o.stage != nil {
		return stageFrames
	}
	return 64
}

// InFlight is that of the Sender.
func (o *Output) InFlight() int {
	if o.stage != nil {
		return o.stage.last - o.stage.first
	}
	if o.down {
		return o.discarded
	}
	return o.Sender.InFlight()
}

// Flush is that of the Sender.
func (o *Output) Flush() (dropped int) {
	const patience = 5 * time.Millisecond // before it asks after the link
	if o.stage != nil {
		return o.stage.flush()
	}
	if o.down {
		dropped, o.discarded, o.down = o.discarded, 0, o.broken || !o.device.Up()
		return dropped
	}
	before := o.Sender.InFlight()
	switch dropped = o.Sender.Flush(); {
	case o.device == nil:
	case o.Sender.InFlight() < before:
		o.stalled = time.Time{}
	case o.stalled.IsZero():
		o.stalled = time.Now()
	case time.Since(o.stalled) > patience:
		if o.stalled = (time.Time{}); !o.device.Up() {
			return o.discard()
		}
	}
	return dropped
}

// discard drops what is in flight, and all that follows until the link is back.
func (o *Output) discard() (dropped int) {
	dropped = o.Sender.InFlight()
	o.down, o.broken, o.scratch = true, o.device.Renew(o.queue) != nil, make([]byte, packet.MaxSize)
	o.Sender = &o.device.Sockets[o.queue].Sender
	return dropped
}
