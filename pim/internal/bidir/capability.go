package bidir

import (
	"slices"

	"ramify/pim/wire"
)

// Options tune SSBIDIR.
type Options struct {
	HelloOption     wire.OptionType // the number of Source-Specific Bidirectional Capable
	SourcesPerGroup int             // that one link may name
	SourcesPerLink  int             // in all groups together
}

// Configure sets the options. Release and Claim must follow.
func (m *Mode) Configure(o Options) { m.options = o }

// Announce implements tib.Mode.
func (m *Mode) Announce(h *wire.Hello) {
	h.Bidir = true
	if m.capable {
		h.Other = append(h.Other, wire.Option{Type: m.options.HelloOption})
	}
}

// SourceSpecific is ssbidir_neighbor(N), of the neighbour's latest Hello.
func (m *Mode) SourceSpecific(h *wire.Hello) bool {
	return slices.ContainsFunc(h.Other, func(o wire.Option) bool { return o.Type == m.options.HelloOption && len(o.Value) == 0 })
}

// plainRouters says who on an RPF interface lacks SSBIDIR.
type plainRouters struct {
	df       bool // it would ignore source entries
	neighbor bool // it would not override an (S,G,rpt) Prune
}

// survey finds the plain routers upstream, and reports whether that is news.
func (r *rpa) survey() bool {
	var plain plainRouters
	if m, l := r.mode, r.path.Link; m.capable && l != nil {
		plain.neighbor = !l.All(m.SourceSpecific)
		if df := r.rpfDF().Addr; df.IsValid() {
			n := l.Neighbor(df)
			plain.df = n == nil || !m.SourceSpecific(n.Hello)
		}
	}
	changed := plain != r.plain
	r.plain = plain
	return changed
}
