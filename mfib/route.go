package mfib

import (
	"cmp"
	"fmt"
	"net/netip"
)

// A Key names the packets that a route is for.
type Key struct {
	Source netip.Addr   // the zero Addr for any source
	Groups netip.Prefix // full length for a single group
}

// GroupKey returns the key of (S,G), or with the zero Addr as source of (*,G).
func GroupKey(source, group netip.Addr) Key {
	return Key{Source: source, Groups: netip.PrefixFrom(group, group.BitLen())}
}

// Compare orders keys by group, a range before its groups and (*,G) before (S,G).
func (k Key) Compare(other Key) int {
	return cmp.Or(k.Groups.Compare(other.Groups), k.Source.Compare(other.Source))
}

func (k Key) String() string {
	source, groups := "*", k.Groups.String()
	if k.Source.IsValid() {
		source = k.Source.String()
	}
	if k.Groups.IsSingleIP() {
		groups = k.Groups.Addr().String()
	}
	return fmt.Sprintf("(%s, %s)", source, groups)
}

// A Route says where packets may arrive and where their copies go. No copy
// goes back out of the interface that the packet arrived on.
type Route struct {
	Accept Set
	Out    Set
	Tree   TreeID // NoTree, or the bidirectional tree that the route follows
	Static bool   // it is the operator's, and owes nothing to a neighbour's view of this router

	// What the control plane wants to hear of. See [Signal].
	Punt  bool // it gets a copy of every accepted packet
	Watch Set  // it is told of flows that arrive here, accepted or not
	Hold  Set  // it gets the first packets of flows that are refused here
}

// A TreeID names a Tree in the table. It is below MaxTrees.
type TreeID uint16

const (
	// NoTree marks a route that stands on its own.
	NoTree TreeID = 0
	// MaxTrees bounds a TreeID.
	MaxTrees = 1024
)

// A Tree is the state that all groups of one RPA share (RFC 5015 3.1.2).
// Routes refer to it, so a DF change is one write at any number of groups.
type Tree struct {
	RPF Set  // the interface towards the RPA; empty at the root
	DF  Set  // the interfaces on which this router is the Designated Forwarder
	UMP *UMP // nil for a tree of RFC 5015
	// Watch has the interfaces on which a packet may be a Stray.
	Watch Set
	// ByInput, if set, is all that the tree has: the outputs of a packet by the interface
	// that it arrived on. It serves static routes with several inputs, and must not change.
	ByInput *[MaxIfaces]Set
}

// On returns the route as it acts on a tree: RFC 5015 3.1.4 and 3.3.
func (r Route) On(t Tree) Route {
	if t.ByInput != nil {
		return Route{Accept: r.Accept, Out: r.Out}
	}
	return Route{
		Accept: r.Accept.Union(t.RPF).Union(t.DF),
		Out:    r.Out.Intersect(t.DF).Union(t.RPF),
	}
}

// Usage is the traffic that a route has accepted.
type Usage struct {
	Packets, Bytes uint64
}
