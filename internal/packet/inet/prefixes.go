package inet

import (
	"net/netip"
	"slices"

	"go4.org/netipx"
)

// Prefixes is a list that can be searched by halves. The zero value is empty.
type Prefixes struct {
	list []netip.Prefix
	set  *netipx.IPSet
}

// Set replaces the list, which must not change afterwards. Copies of p keep theirs.
func (p *Prefixes) Set(list []netip.Prefix) {
	if slices.Equal(list, p.list) {
		return
	}
	var b netipx.IPSetBuilder
	for _, prefix := range list {
		b.AddPrefix(prefix)
	}
	p.list = list
	p.set, _ = b.IPSet() // it has the prefixes that are valid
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
	return len(p.list) > 0 && p.set.ContainsPrefix(inner)
}
