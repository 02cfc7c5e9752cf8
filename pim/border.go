package pim

import (
	"slices"

	"ramify/pim/internal/dense"
	"ramify/pim/internal/rpf"
	"ramify/pim/internal/tib"
)

// border reports whether the configuration is that of a border router.
func (c *Config) border() bool {
	return slices.ContainsFunc(c.Interfaces, func(i Interface) bool { return i.DenseRegion })
}

// configureRegions precedes the links. A router that has never been a border
// router has no regions.
func (r *Router) configureRegions(c *Config) {
	options := c.Dense.WithDefaults()
	options.NoStateRefresh = options.NoStateRefresh || !c.border() // or Hellos would go on announcing it
	for id, f := range r.families {
		if r.regions[id] == nil && c.border() {
			paths := rpf.NewTable(&f.Router) // its own, so that its flows hear of a change first
			region := dense.NewRegion(&f.Router, paths, f.sparse)
			f.sparse.Adjoin(region)
			f.modes, f.parts = slices.Insert(f.modes, 0, tib.Mode(region)), append([]tib.Part{paths, region}, f.parts...)
			r.regions[id] = region
		}
		if r.regions[id] != nil {
			r.regions[id].Configure(options)
		}
	}
}
