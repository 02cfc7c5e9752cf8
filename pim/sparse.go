package pim

import (
	"net/netip"
	"slices"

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
	f.registerSources = slices.DeleteFunc(slices.Clone(s.RegisterSources), func(a netip.Addr) bool { return !f.has(a) })
	f.followRegisterSources()
	f.ump.Configure(s)
	f.sparse.Configure(s)
}

func (f *family) followRegisterSources() {
	f.RegisterSource = netip.Addr{}
	for _, a := range f.registerSources {
		if route := f.route(a); route.Local && !route.Dormant {
			f.RegisterSource = a
			return
		}
	}
	if len(f.registerSources) > 0 {
		f.Log.Limited("this router has no address of register_source, so Registers come from another")
	}
}

// sourceSpecific reports whether a group is in an SSM range.
func (f *family) sourceSpecific(group netip.Addr) bool {
	mapping, _ := f.RPs.Lookup(group)
	return mapping.SourceSpecific()
}
