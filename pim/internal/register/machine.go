// Package register has the DR's Register machine (RFC 7761 4.4.1), and the data
// packet of a Register as the DR makes it and the RP reads it.
//
// A Machine belongs to the goroutine that advances its clock.
package register

import (
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/settings"
)

// A State is a row of Figure 1.
type State uint8

// The states. The Register tunnel is in the olist exactly in Join.
const (
	NoInfo State = iota
	Join
	JoinPending
	Prune
)

func (s State) String() string { return [...]string{"noinfo", "join", "join-pending", "prune"}[s] }

const doubtTime = time.Second

// An Entry is the (S,G) that a Machine is part of.
type Entry interface {
	SendNullRegister()
	// TimedOut says that the timer has added the tunnel. The callers of the
	// other events know of those themselves.
	TimedOut()
}

// A Machine is the Register state of one (S,G). It must not be copied after Init.
type Machine struct {
	clock    *clock.Clock
	entry    Entry
	state    State
	doubting bool
	timer    clock.Timer // the Register-Stop Timer
}

// Init starts the machine in NoInfo.
func (m *Machine) Init(c *clock.Clock, e Entry) {
	m.clock, m.entry = c, e
	m.timer.InitPatient(c, m.expire)
}

// State returns the machine's state.
func (m *Machine) State() State { return m.state }

// Update takes CouldRegister(S,G) as it is now.
func (m *Machine) Update(couldRegister bool) {
	switch {
	case !couldRegister:
		m.state = NoInfo
		m.timer.Stop()
	case m.state == NoInfo:
		m.state = Join
	}
}

// RegisterStop is the event "Register-Stop received".
func (m *Machine) RegisterStop(suppressionTime time.Duration) {
	switch m.state {
	case Join, JoinPending:
		m.state = Prune
		m.timer.Set(m.clock.Between(suppressionTime/2, suppressionTime*3/2) - settings.RegisterProbeTime)
	case NoInfo, Prune:
	}
}

// Doubt says that the RP may have lost the flow. The next Null-Register leaves soon, and
// its answer is not awaited for long.
func (m *Machine) Doubt() {
	if m.state == Prune {
		m.doubting = true
		m.timer.Lower(doubtTime)
	}
}

// RPChanged is the event of that name.
func (m *Machine) RPChanged() {
	if m.state != NoInfo {
		m.state = Join
		m.timer.Stop()
	}
}

func (m *Machine) expire() {
	switch m.state {
	case Prune:
		m.state = JoinPending
		if m.timer.Set(settings.RegisterProbeTime); m.doubting {
			m.doubting = false
			m.timer.Set(doubtTime)
		}
		m.entry.SendNullRegister()
	case JoinPending:
		m.state = Join
		m.entry.TimedOut()
	case NoInfo, Join: // the timer does not run
	}
}
