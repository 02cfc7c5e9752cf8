package dense

import (
	"iter"
	"net/netip"

	"ramify/mfib"
	"ramify/pim/internal/border"
	"ramify/pim/internal/rpf"
	"ramify/pim/internal/tib"
	"ramify/pim/status"
)

// A Region is the mode as it runs sparse groups on a border router's dense
// links. Its flows have no routes of their own, and to each a source in the
// sparse domain is directly connected. It implements border.Region and tib.Mode,
// and must hear of an event before its domain does.
type Region struct{ *Mode }

// NewRegion returns a region with no state.
func NewRegion(r *tib.Router, paths *rpf.Table, d border.Domain) *Region {
	m := New(r, paths)
	m.domain = d
	return &Region{m}
}

// Attach implements border.Region.
func (r *Region) Attach(source, group netip.Addr, s border.Source) border.Flow {
	return half{r.newFlow(flowKey{source, group}, s)}
}

// Release implements tib.Mode. The domain ends the flows.
func (*Region) Release() {}

// Settle implements tib.Mode.
func (*Region) Settle(netip.Addr) {}

// Stop implements tib.Mode.
func (*Region) Stop() {}

// Data implements tib.Mode. The domain passes on the packets that matter.
func (*Region) Data(*tib.Data) bool { return false }

// Keys implements tib.Mode.
func (*Region) Keys() iter.Seq[mfib.Key] { return func(func(mfib.Key) bool) {} }

// Describe implements tib.Mode.
func (*Region) Describe(mfib.Key) (status.Route, bool) { return status.Route{}, false }

// internal reports whether the flow's source is in the sparse domain.
func (f *flow) internal() bool { return f.other != nil && f.iif != nil && !f.iif.DenseRegion }

// A half is a flow as a border.Flow.
type half struct{ *flow }

func (h half) Out() mfib.Set { return h.olist() }

// Data takes an internal source's packets as on the RPF interface whichever tree
// has brought them.
func (h half) Data(d *tib.Data, accepted bool) {
	h.arrived(d, d.Link == h.iif || accepted && h.internal() && !d.Link.DenseRegion)
}

func (h half) Settle(wanted bool) border.Request {
	h.wantedBeyond = wanted
	h.upstream.update()
	h.origin.update()
	h.route, h.installed = h.nextRoute(), true
	return border.Request{Watch: h.contestable(), Sample: h.awaitsData(), Needed: h.needed()}
}

func (h half) Describe(d *status.Route) {
	if h.iif != nil && !h.internal() {
		d.Upstream, d.Joined = h.upstream.peer.Addr, h.joined()
	}
	h.describeMachines(d)
}

func (h half) Detach() { h.withdraw() }
