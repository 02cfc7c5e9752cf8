package pim

import (
	"ramify/pim/wire"
)

// toleratesUMP reports whether the link's Hellos may have the Bidir-Capable option.
// FRR takes it for a DR priority of the wrong length, and drops the whole Hello. So
// it waits for neighbours, who must all know bidirectional trees of either kind.
func (l *link) toleratesUMP() bool {
	return l.Discovery != nil && len(l.Neighbors()) > 0 && l.All(func(h *wire.Hello) bool { return h.BidirUMP || h.Bidir })
}
