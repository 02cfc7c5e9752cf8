package pim

import (
	"net/netip"

	"ramify/pim/internal/rpset"
)

// replaceMappings puts the offers in force, logs each range that this changes,
// and reports whether any group may have moved.
func (f *family) replaceMappings(offers []rpset.Offer) bool {
	former, before := f.RPs, f.RPs.Mappings()
	if !f.RPs.Replace(offers) {
		return false
	}
	f.askAfterRemap(&former)
	f.awaitDFs(&former)
	old := map[netip.Prefix]rpset.Mapping{}
	for _, m := range before {
		old[m.Groups] = m
	}
	const mostLogged = 16 // a BSR can change thousands at once
	changes := 0
	log := func(msg string, m rpset.Mapping, previous netip.Addr) {
		if m.Origin == rpset.Default || m.Origin == rpset.Embedded {
			return
		}
		if changes++; changes <= mostLogged {
			f.Log.Info(msg, "groups", m.Groups, "mode", string(m.Mode), "rp", m.RP, "previous", previous, "origin", string(m.Origin))
		}
	}
	for _, m := range f.RPs.Mappings() {
		if was := old[m.Groups]; was != m {
			log("RP changed", m, was.RP)
		}
		delete(old, m.Groups)
	}
	for _, m := range before {
		if _, gone := old[m.Groups]; gone {
			log("range withdrawn", rpset.Mapping{Groups: m.Groups, Mode: m.Mode, Origin: m.Origin}, m.RP)
		}
	}
	return true
}
