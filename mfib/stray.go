package mfib

import "sync/atomic"

// sightings is how the flows of the trees were last seen. Readers share it, since
// two interfaces may have two workers. Flows that collide are forgotten.
type sightings struct {
	hasher
	slots [1 << 12]atomic.Uint64 // a flow's hash, with the TTL and the interface as its two low bytes
}

// Strays notes how a packet of a bidirectional tree has arrived. It reports whether that
// is on one of the tree's Watch interfaces, and the flow's packet before it came on
// another interface or with another TTL.
//
// A sound tree brings a flow to its forwarder by one way, so this is the sign of a
// second forwarder. A loop repeats its packets, so a sample of them will do.
func (r *Reader) Strays(m Match, flow Flow, iif Iface, ttl uint8) bool {
	id := r.table.routes[m.route].Tree
	if id == NoTree {
		return false
	}
	tree, seen := r.table.trees[id].Load(), r.table.sightings
	if !tree.RPF.has(iif) && !tree.Watch.has(iif) {
		return false // other routers' links may carry it by right
	}
	hash := seen.hash(flow)
	slot, now := &seen.slots[hash%uint64(len(seen.slots))], hash<<16|uint64(ttl)<<8|uint64(iif)
	before := slot.Load()
	if before == now {
		return false
	}
	slot.Store(now)
	return before>>16 == now>>16 && tree.Watch.has(iif)
}
