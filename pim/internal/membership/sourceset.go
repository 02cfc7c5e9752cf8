package membership

import (
	"net/netip"
	"slices"
)

// A sourceSet is a sorted list of distinct sources. Its methods are the set
// algebra of the RFC's tables, and never change their operands.
type sourceSet []netip.Addr

// validSources returns the addresses in list that could send to group through a
// router.
func validSources(group netip.Addr, list []netip.Addr) sourceSet {
	set := sourceSet(list).where(func(a netip.Addr) bool {
		return a.IsGlobalUnicast() && !a.Is4In6() && a.Is4() == group.Is4()
	})
	slices.SortFunc(set, netip.Addr.Compare)
	return slices.Compact(set)
}

func (s sourceSet) has(a netip.Addr) bool {
	_, found := slices.BinarySearchFunc(s, a, netip.Addr.Compare)
	return found
}

// intersect returns S*T.
func (s sourceSet) intersect(t sourceSet) sourceSet { return s.where(t.has) }

// minus returns S-T.
func (s sourceSet) minus(t sourceSet) sourceSet {
	return s.where(func(a netip.Addr) bool { return !t.has(a) })
}

// toggle returns (S-T)+(T-S).
func (s sourceSet) toggle(t sourceSet) sourceSet {
	result := make(sourceSet, 0, len(s)+len(t)-2*len(t.intersect(s)))
	if cap(result) == 0 {
		return nil
	}
	for _, a := range t {
		i, found := slices.BinarySearchFunc(s, a, netip.Addr.Compare)
		if result, s = append(result, s[:i]...), s[i:]; found {
			s = s[1:]
		} else {
			result = append(result, a)
		}
	}
	return append(result, s...)
}

func (s sourceSet) where(keep func(netip.Addr) bool) sourceSet {
	var kept sourceSet
	for _, a := range s {
		if keep(a) {
			kept = append(kept, a)
		}
	}
	return kept
}
