package tib

import (
	"net/netip"

	"ramify/mfib"
)

// Full reports whether the modes must refuse to make entries for other systems.
func (f *FIB) Full() bool { return f.entries+len(f.static) >= f.MaxRoutes }

// Admit counts one more entry of a mode.
func (f *FIB) Admit() { f.entries++ }

// AdmitFor is Admit for an entry that a neighbour or a host asks for, if there is room.
func (f *FIB) AdmitFor(asker *LinkLog, k mfib.Key) bool {
	if f.Full() {
		asker.RefuseFor(k.Groups.Addr(), RouteLimit, netip.Addr{}, "no room for "+k.String())
		return false
	}
	f.Admit()
	return true
}

// A FlowQuota counts the flows of one origin, such as an interface.
type FlowQuota struct{ flows int }

// AdmitFlow counts one more entry that is a flow, or says why there is no room.
// The last sixteenth of the room is for the quotas that are smaller than that, so
// that a flood from one origin does not lock the others out.
func (f *FIB) AdmitFlow(s *FlowQuota) (why Refusal, ok bool) {
	switch reserve := f.MaxFlows / 16; {
	case f.flows >= f.MaxFlows, f.flows >= f.MaxFlows-reserve && s.flows >= reserve:
		return FlowLimit, false
	case f.Full():
		return RouteLimit, false
	}
	f.flows++
	s.flows++
	f.Admit()
	return "", true
}

// Dismiss undoes an AdmitFlow, or with nil an Admit.
func (f *FIB) Dismiss(s *FlowQuota) {
	if f.entries--; s != nil {
		f.flows--
		s.flows--
	}
}
