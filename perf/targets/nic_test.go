package targets

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"

	"ramify/internal/packet/inet"
	"ramify/ring"
)

const (
	etherLen = 14
	fcsLen   = 4
	udpLen   = 8
	// burst is how many packets a NIC delivers in one turn.
	burst = 512
	// pause is a time between two turns that the work on one burst cannot explain.
	pause = 100 * time.Microsecond
)

var be = binary.BigEndian

// A nic plays one queue of every port, for one worker. It has a turn whenever
// the worker has emptied the RX ring: it checks and completes the copies, and
// writes a burst of new frames. The worker's clock runs between the turns.
type nic struct {
	load   *load
	in     *ring.Device
	outs   []*ring.Device
	frame  []byte
	random *rand.Rand

	orders  chan time.Duration // how long to run; closed at the end
	reports chan lap
	away    *remote // nil if the turns are taken on the worker's thread

	lap          lap
	owed         int // copies
	began, until time.Time
	turned       time.Time // when the last turn began
	resumed      time.Time // when the last turn ended; zero between laps
}

// A lap is what a worker did in a stretch of time.
type lap struct {
	packets int
	working time.Duration // on the worker's clock
	elapsed time.Duration // with the NIC's turns
	longest time.Duration // from one turn to the next
	paused  time.Duration // in such times that are far longer than a burst takes
	err     error
}

func (l lap) mpps(in time.Duration) float64 { return float64(l.packets) / in.Seconds() / 1e6 }

// turn is called by the worker.
func (n *nic) turn() {
	now := time.Now()
	if !n.resumed.IsZero() {
		n.lap.packets += burst
		n.lap.working += now.Sub(n.resumed)
		if cycle := now.Sub(n.turned); cycle > pause {
			n.lap.longest, n.lap.paused = max(n.lap.longest, cycle), n.lap.paused+cycle
		}
		n.turned = now
		n.away.do(n.transmit)
		if now.After(n.until) {
			n.lap.elapsed = time.Since(n.began)
			n.reports <- n.lap
			n.lap, n.resumed = lap{}, time.Time{}
		}
	}
	if n.resumed.IsZero() {
		length, more := <-n.orders
		if !more {
			return
		}
		n.began = time.Now()
		n.turned, n.until = n.began, n.began.Add(length)
	}
	n.away.do(n.receive)
	n.resumed = time.Now()
}

// receive writes each frame whole, as the worker has changed the last one there.
func (n *nic) receive() {
	ip := n.frame[etherLen:]
	for range burst {
		group := n.random.IntN(n.load.groups)
		n.load.address(n.frame, group)
		if n.load.family == inet.IPv4 {
			be.PutUint16(ip[10:], 0)
			be.PutUint16(ip[10:], inet.Sum(0).Add(ip[:20]).Checksum())
		}
		if !n.in.Deliver(n.frame) {
			n.lap.err = fmt.Errorf("the RX ring has no room for %d packets", burst)
		}
	}
	n.owed += burst * n.load.copies
}

// transmit checks each copy, and spoils it so that its next use cannot rely on it.
func (n *nic) transmit() {
	for port, out := range n.outs {
		for batch := out.Transmitted(burst); len(batch) > 0; batch = out.Transmitted(burst) {
			for _, d := range batch {
				frame := out.Bytes(d)
				if !n.isCopy(frame, port) {
					n.lap.err = fmt.Errorf("port %d sent %x", port, frame)
				}
				clear(frame[:32])
			}
			n.owed -= len(batch)
			out.Complete(batch)
			out.Take(len(batch))
		}
	}
	if n.owed != 0 {
		n.lap.err = fmt.Errorf("%d copies are missing", n.owed)
	}
}

func (n *nic) isCopy(frame []byte, port int) bool {
	ip := frame[etherLen:]
	return len(frame) == len(n.frame) && inet.MAC(frame[6:]) == portMAC(port) &&
		inet.TTL(ip) == inet.TTL(n.frame[etherLen:])-1 && n.load.sends(n.load.group(frame), port) &&
		(n.load.family == inet.IPv6 || inet.Sum(0).Add(ip[:20]).Checksum() == 0)
}
