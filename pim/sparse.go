package pim

import (
	"net/netip"
	"slices"

	"ramify/pim/internal/rpset"
	"ramify/pim/settings"
)

// SparseOptions tune sparse mode. A zero field takes its default.
type SparseOptions = settings.Sparse

// An AnycastRP is an RP address that several routers have (RFC 4610).
type AnycastRP = settings.AnycastRP

// configureSparse also gives bidir-ump the settings that concern Registers and Asserts.
func (f *family) configureSparse(s settings.Sparse) {
	s = s.WithDefaults()
	s.AnycastRPs = slices.DeleteFunc(slices.Clone(s.AnycastRPs), func(rp AnycastRP) bool { return !f.has(rp.Address) })
	f.ump.Configure(s)
	f.sparse.Configure(s)
}

// sourceSpecific reports whether a group is in an SSM range.
func (f *family) sourceSpecific(group netip.Addr) bool {
	mapping, _ := f.RPs.Lookup(group)
	return mapping.Mode == rpset.SSM
}
