package pim

import (
	"time"

	"ramify/pim/internal/clock"
)

// A switch port may forward only some time after it has carrier, and then a new link's first
// Hellos and queries are lost. So they are repeated until anybody is heard there.

const (
	// The probes thin out, so that each wait is a share of the time that has passed.
	firstProbe = 1500 * time.Millisecond
	leastWait  = 500 * time.Millisecond
	waitShare  = 4
	lastProbe  = 40 * time.Second // spanning tree takes 30 s
)

type prober struct {
	began clock.Time
	timer clock.Timer
}

func (l *link) startProbing() {
	c, p := l.family.Clock, &l.prober
	p.began = c.Now()
	p.timer.Init(c, func() {
		if l.probe(); c.Since(p.began) < lastProbe {
			p.timer.Set(max(c.Since(p.began)/waitShare, leastWait))
		}
	})
	p.timer.Set(firstProbe)
}

func (l *link) probe() {
	l.advertise()
	l.SayHello()
	l.Members.Solicit(lateReports)
}

// hear takes a packet as the sign that the port forwards, if another station has sent it.
func (p *port) hear(from *Packet) {
	for _, l := range p.links {
		if from.Source.IsUnspecified() || l != nil && l.owns(from.Source) {
			return
		}
	}
	p.endProbing()
}

func (p *port) endProbing() {
	for _, l := range p.links {
		if l != nil && l.prober.timer.Running() {
			if l.prober.timer.Stop(); !l.learning.Running() {
				l.probe()
			}
		}
	}
}
