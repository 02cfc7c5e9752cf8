// Package border has what joins a sparse domain to a dense region, by
// draft-ietf-idmr-pim-sm-specv2-00 2.7. Bare section numbers refer to RFC 4601,
// which has the design's last text.
//
// Every router of the domain keeps [Trees], which carry all of an RP's groups to
// the border. A border router also runs dense mode on the links of its region,
// for the same groups. There each flow has two halves, a [Source] in sparse mode
// and a [Flow] in dense mode, which are made and removed together. The Source
// owns the route: an event of either half ends in its Update, which asks the
// Flow for its Request. Nothing that the Source calls ever calls it back.
//
// All of it belongs to the goroutine that advances the clock.
package border

import (
	"net/netip"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/status"
)

// Crosses reports whether a mapping's groups run in dense mode in a region.
// Those of SSM and of embedded RPs cannot be joined all at once (A.2).
func Crosses(m rpset.Mapping) bool { return m.Mode == rpset.Sparse && m.Origin != rpset.Embedded }

// A Domain is the sparse side of a border router.
type Domain interface {
	// Hear makes the Source of a flow that the region has been told of, if there
	// is room. It then needs an Update.
	Hear(witness *tib.LinkLog, source, group netip.Addr)
}

// A Region is the dense side of a border router.
type Region interface {
	// Attach makes the Flow of a Source, which lasts until its Detach.
	Attach(source, group netip.Addr, s Source) Flow
}

// A Source is a flow's state in the Domain.
type Source interface {
	// Update says that the Flow may have changed.
	Update()
	// Alive says that a source in the region is sending, though its packets may
	// have been pruned, and that the next word of it is due within some time.
	Alive(within time.Duration)
}

// A Flow is a flow's state in the Region.
type Flow interface {
	// Out returns the region's interfaces that are to get the flow.
	Out() mfib.Set
	// Data is a packet that was signalled, and whether the route accepts it.
	Data(d *tib.Data, accepted bool)
	// Settle prunes or grafts a source in the region, by whether the Domain wants it.
	Settle(wanted bool) Request
	// Describe adds the flow's state to the description of its route.
	Describe(*status.Route)
	Detach()
}

// A Request is what a Flow asks of its Source.
type Request struct {
	Watch  mfib.Set // the region's interfaces on which a packet calls for an Assert
	Sample bool     // it is to hear of a packet that the route accepts
	Needed bool     // it has state that must not be removed yet
}
