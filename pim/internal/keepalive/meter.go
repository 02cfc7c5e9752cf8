// Package keepalive tells from the workers' counters whether a flow still has
// traffic, so that none of its packets need reach the control plane.
//
// A Meter belongs to the goroutine that advances its clock.
package keepalive

import (
	"time"

	"ramify/mfib"
	"ramify/pim/internal/clock"
)

// samplesPerPeriod bounds how late a flow is found idle: by a seventh of the period.
const samplesPerPeriod = 7

// A Rate is in bits a second, of whole IP packets.
type Rate uint64

// A Flow is the entry that a Meter is part of.
type Flow interface {
	// Usage returns the counters of the entry's route.
	Usage() mfib.Usage
	// Flowed says that the route has accepted packets since the sample before.
	Flowed(Rate)
	// TimedOut says that it has accepted none for the period.
	TimedOut()
}

// A Meter is a timer that a flow's traffic restarts. It never runs out early.
// It must not be copied after Init.
type Meter struct {
	clock  *clock.Clock
	flow   Flow
	timer  clock.Timer // until the next sample
	period time.Duration
	window time.Duration // of a rate, or zero

	last           mfib.Usage
	sampled, until clock.Time
}

// Init ties a stopped meter to its flow.
func (m *Meter) Init(c *clock.Clock, f Flow) {
	m.clock, m.flow = c, f
	m.timer.InitPatient(c, m.Sample)
}

// Running reports whether the flow counts as alive.
func (m *Meter) Running() bool { return m.timer.Running() }

// Remaining returns the least time that the flow has left.
func (m *Meter) Remaining() time.Duration {
	if !m.Running() {
		return 0
	}
	return max(m.until.Sub(m.clock.Now()), m.timer.Remaining())
}

// Start takes note of a packet that the control plane has heard of.
func (m *Meter) Start(period time.Duration) {
	now := m.clock.Now()
	m.period, m.until = period, now.Add(period)
	if !m.Running() {
		m.last, m.sampled = m.flow.Usage(), now
	}
	m.timer.Lower(m.interval())
}

// Measure has the meter sample once in each window, for a flow whose rate
// matters. With zero it samples no more often than the period needs.
func (m *Meter) Measure(window time.Duration) {
	if m.window = window; m.Running() {
		m.timer.Lower(m.interval())
	}
}

// Stop ends the sampling.
func (m *Meter) Stop() { m.timer.Stop() }

// Sample reads the counters of a running meter now, and tells the flow what
// they show.
func (m *Meter) Sample() {
	now, usage, last := m.clock.Now(), m.flow.Usage(), m.last
	if usage.Packets < last.Packets { // the route has been made anew
		last = mfib.Usage{}
	}
	elapsed := max(now.Sub(m.sampled), m.interval()) // an early sample must not inflate the rate
	m.last, m.sampled = usage, now

	switch {
	case usage.Packets > last.Packets:
		m.until = now.Add(m.period)
		m.timer.Set(m.interval())
		m.flow.Flowed(Rate(8 * float64(usage.Bytes-last.Bytes) / elapsed.Seconds()))
	case now < m.until:
		m.timer.Set(min(m.interval(), m.until.Sub(now)))
	default:
		m.Stop()
		m.flow.TimedOut()
	}
}

func (m *Meter) interval() time.Duration {
	if m.window > 0 {
		return min(m.window, m.period/samplesPerPeriod)
	}
	return m.period / samplesPerPeriod
}
