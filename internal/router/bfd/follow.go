package bfd

import (
	"slices"
	"time"

	"github.com/google/gopacket/layers"
)

// Two systems have one session on a link (RFC 5881 3). Where another program of this
// machine runs it, a Table only follows: it sends nothing, and times the neighbour's packets.

// slowest is the longest gap that is measured, unless the neighbour announces a longer one.
const slowest = 10 * time.Second

// gaps are the times between the last of those. They stand in for the interval that
// the other program has asked for, which its neighbour's packets do not tell.
type gaps struct {
	last  time.Time
	times [4]time.Duration
	count int
}

func (g *gaps) note(now time.Time) {
	if !g.last.IsZero() {
		g.times[g.count%len(g.times)] = now.Sub(g.last)
		g.count++
	}
	g.last = now
}

func (g *gaps) known() bool { return g.count >= len(g.times) }

func (g *gaps) longest() time.Duration { return slices.Max(g.times[:]) }

// follow takes the place of receive. Only silence is a failure: a neighbour that says Down
// is alive, and may only miss the other program.
func (s *session) follow(now time.Time, p *layers.BFD) {
	if s.hear(p); p.State != up || p.Poll || p.Final {
		s.gaps = gaps{} // the rate is about to change
	}
	s.gaps.note(now)
	switch s.await(now); {
	case !s.gaps.known():
		if s.expires = now.Add(max(s.detectionTime(), slowest)); s.state == up {
			s.enter(now, down, layers.BFDDiagnosticNone)
		}
	case s.state != up:
		s.enter(now, up, layers.BFDDiagnosticNone)
	}
}
