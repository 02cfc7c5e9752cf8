package mfib

import (
	"encoding/binary"
	"net/netip"
	"sync/atomic"
)

// Best returns the key that a reader's Lookup finds for a flow, with the
// interfaces that its route accepts and sends to as its tree now stands.
func (t *Table) Best(source, group netip.Addr) (k Key, accept, out Set, found bool) {
	flow := FlowOf(source, group)
	for _, p := range *t.probes.Load() {
		if _, at := t.find(p.masked(&flow), p.shape); at != 0 {
			e := &t.entries[at]
			r := t.routes[e.route.Load()]
			if tree := t.trees[r.Tree].Load(); tree.UMP != nil {
				r = r.onUMP(tree)
			} else if r.Tree != NoTree {
				r = r.On(*tree)
			}
			return e.key(), r.Accept, r.Out, true
		}
	}
	return k, accept, out, false
}

// onUMP returns all that JudgeUMP might decide for some packet.
func (r Route) onUMP(t *Tree) Route {
	for iface, own := range t.UMP.Addresses {
		if len(own) > 0 && !t.RPF.Has(Iface(iface)) {
			r.Accept = r.Accept.With(Iface(iface))
		}
	}
	if t.UMP.Next.IsValid() {
		r.Out = r.Out.Union(t.RPF)
	}
	return r
}

// A Scan walks a table in steps of bounded length, between which the table may
// change. It meets each route that stays throughout once. The zero value is at
// the start.
type Scan struct {
	UsedOnly bool // pass over the routes that have accepted nothing
	passed   index
}

const scanStep = 2048

// Step visits the next routes, and reports whether any may be left.
func (s *Scan) Step(t *Table, visit func(Key, Usage)) (more bool) {
	if s.passed == 0 {
		t.cache.Collect(netip.Prefix{})
	}
	last := t.freeEntries.used
	for end := min(s.passed+scanStep, last); s.passed < end; {
		s.passed++
		var usage Usage
		for _, r := range t.readers {
			usage.Packets += atomic.LoadUint64(&r.usage[s.passed].Packets)
			usage.Bytes += atomic.LoadUint64(&r.usage[s.passed].Bytes)
		}
		if s.UsedOnly && usage.Packets == 0 {
			continue
		}
		e := &t.entries[s.passed]
		if _, at := t.find(e.flow, e.shape); at == s.passed { // or it was deleted
			visit(e.key(), usage)
		}
	}
	return s.passed < last
}

// key undoes Key.split.
func (e *entry) key() (k Key) {
	const ipv4Multicast = 0xe
	is4 := e.flow.group.hi>>60 == ipv4Multicast
	group := e.flow.group.addr(is4)
	k.Groups = netip.PrefixFrom(group, min(int(e.shape.groupBits), group.BitLen()))
	if e.shape.sourceBits > 0 {
		k.Source = e.flow.source.addr(is4)
	}
	return k
}

func (a address) addr(is4 bool) netip.Addr {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:8], a.hi)
	binary.BigEndian.PutUint64(b[8:], a.lo)
	if is4 {
		return netip.AddrFrom4([4]byte(b[:4]))
	}
	return netip.AddrFrom16(b)
}

// Key returns the key of a match, or the zero Key if nothing was found.
func (r *Reader) Key(m Match) Key {
	if !m.Found() {
		return Key{}
	}
	return r.table.entries[m.entry].key()
}
