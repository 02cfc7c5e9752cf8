package inet

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
)

// Prefixes is a list whose length does not slow a search. The zero value is empty.
type Prefixes struct {
	list []netip.Prefix
	set  *bart.Lite
}

// Set replaces the list, which must not change afterwards. Copies of p keep theirs.
func (p *Prefixes) Set(list []netip.Prefix) {
	if slices.Equal(list, p.list) {
		return
	}
	var all bart.Lite
	for _, prefix := range list {
		all.Insert(prefix)
	}
	p.list, p.set = list, all.AggregatePersist() // so that two halves cover their whole
}

// List returns what was set.
func (p *Prefixes) List() []netip.Prefix { return p.list }

// Has reports whether an address is in one of the prefixes.
func (p *Prefixes) Has(a netip.Addr) bool { return len(p.list) > 0 && p.set.Contains(a) }

// Cover reports whether all of a prefix is.
func (p *Prefixes) Cover(inner netip.Prefix) bool {
	if inner.IsSingleIP() {
		return p.Has(inner.Addr())
	}
	return len(p.list) > 0 && p.set.LookupPrefix(inner)
}
