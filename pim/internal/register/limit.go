package register

import (
	"time"

	"ramify/pim/internal/clock"
)

// A Limiter counts one flow's Registers in each second. The zero value has sent none.
type Limiter struct {
	began clock.Time // of the current second
	sent  int
}

// Allow counts a Register, unless the flow has had its rate in this second.
func (l *Limiter) Allow(now clock.Time, rate int) bool {
	if l.sent == 0 || l.Rest(now) <= 0 {
		l.began, l.sent = now, 0
	}
	if l.sent >= rate {
		return false
	}
	l.sent++
	return true
}

// Rest returns what is left of the current second.
func (l *Limiter) Rest(now clock.Time) time.Duration { return time.Second - now.Sub(l.began) }
