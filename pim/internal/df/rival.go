package df

import (
	"net/netip"
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/wire"
)

// This file keeps a router from taking over from a DF that has not answered its Offers
// but goes on forwarding. RFC 5015 3.5.5 takes silence for death.

// retryPeriod spaces the elections against a DF that is seen to forward.
const retryPeriod = time.Second

type rivalry struct {
	silent   netip.Addr // the DF that this router last took over from without a Pass
	silentAt clock.Time // when it did, or last held back for it

	// What the current Offers have found out about the DF.
	deaf     bool // it is the silent one, and has claimed the link again
	forwards bool // its copies arrive
	retry    bool
}

func (e *Election) hear(from netip.Addr, s wire.Subtype) {
	switch {
	case from != e.silent:
	case s == wire.Winner && e.clock.Since(e.silentAt) < 2*winnerPeriod:
		e.deaf = true
	default:
		e.silent = netip.Addr{}
	}
}

// Stray says that some other router forwards between the link and the rest of the tree.
// A candidate takes note, unless its Offers are so new that the copy may have left
// before they came.
func (e *Election) Stray() {
	e.forwards = e.forwards || e.state == Offer && e.count >= robustness-1
}

// Claim sends a Winner, unless the link is being handed over.
func (e *Election) Claim() {
	if e.state == Win {
		e.owner.Send(e.message(wire.Winner))
	}
}

// holdBack reports whether the last Offer is to leave the link to its DF.
func (e *Election) holdBack() bool {
	switch df := e.df.Addr; {
	case !df.IsValid():
		return false
	case e.deaf && df == e.silent:
		e.owner.Warn("leaving the link to a DF that does not hear this router", df)
	case e.forwards:
		e.owner.Warn("leaving the link to a DF that forwards but does not answer", df)
		e.retry = true
		return true
	default:
		e.silent, e.silentAt = df, e.clock.Now()
		return false
	}
	e.silentAt = e.clock.Now()
	return true
}
