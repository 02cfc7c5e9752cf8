// Package settings declares, once, the settings that both the configuration and the
// protocol machines use, with their defaults.
package settings

import "time"

// The defaults of an interface (RFC 7761 4.11; RFC 5015 3.6; RFC 3376 8).
const (
	HelloInterval     = 30 * time.Second
	JoinPruneInterval = time.Minute
	PropagationDelay  = 500 * time.Millisecond
	OverrideInterval  = 2500 * time.Millisecond
	OfferInterval     = 100 * time.Millisecond
	DRPriority        = 1

	Robustness         = 2
	QueryInterval      = 125 * time.Second
	QueryResponse      = 10 * time.Second
	LastMemberInterval = time.Second
)

// Times that several modes have (RFC 7761 4.11).
const (
	Keepalive              = 210 * time.Second
	AssertTime             = 180 * time.Second
	AssertOverrideInterval = 3 * time.Second
	RegisterProbeTime      = 5 * time.Second

	// LeastAssertTime leaves a winner the time to repeat itself.
	LeastAssertTime = 3 * AssertOverrideInterval
)
