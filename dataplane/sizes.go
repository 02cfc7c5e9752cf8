package dataplane

import (
	"cmp"

	"ramify/ring"
)

// Unless their size is given, RX rings are as large as lets the frames of all
// devices fit a budget.
const (
	frameBudget        = 768 << 20
	leastRing, ringCap = 256, 2048
)

// Expect says how many devices are to have rings, for the size of those made from now on.
func (p *Plane) Expect(devices int) { p.devices = devices }

// ringsFor adds the sizes of the rings to the frames of a device's sockets.
func (p *Plane) ringsFor(c ring.Config, queues int) ring.Config {
	for size := cmp.Or(p.options.RingSize, ringCap); ; size /= 2 {
		// PIM gets as large a ring as data: the Joins for 100,000 groups are a burst
		// of 1,370 frames, and one that is lost is not repeated for a minute.
		c.RX, c.Priority, c.TX = size, max(size, batchSize), max(size/2, 2*batchSize)
		if c.DriverRing > 0 { // a zero-copy driver sends later, not during the flush
			c.TX = max(c.TX, size)
		}
		if c.Span > 1 {
			c.TX = max(c.TX, ring.MaxSpan*batchSize)
		}
		if p.options.RingSize != 0 || size == leastRing || c.Locked()*queues*p.devices <= frameBudget {
			return c
		}
	}
}

// mtuWithin returns the link's MTU, or less if some rings cannot carry that.
func (l Link) mtuWithin(rings ring.Config) int {
	if rings.FrameSize == 0 { // they are made when the link comes up
		return l.MTU
	}
	header := etherLen
	if l.VLAN != 0 {
		header += tagLen
	}
	return min(l.MTU, rings.Longest()-header)
}
