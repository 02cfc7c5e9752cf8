package mfib

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"sync/atomic"
)

// ErrFull is the error of Set when the table holds all the routes it can.
var ErrFull = errors.New("the forwarding table is full")

// An index points into one of the table's arrays. Zero points at nothing.
type index = uint32

// An entry is one key in a bucket's chain, in one cache line. Only next, route
// and revision change while readers can reach it.
type entry struct {
	flow     Flow
	next     atomic.Uint32 // into Table.entries
	route    atomic.Uint32 // into Table.routes
	revision atomic.Uint32 // new whenever the key gets another route
	shape    shape
	_        [18]byte
}

// A Table maps keys to routes. See the package comment for who may call what.
type Table struct {
	// What readers see.
	probes  atomic.Pointer[[]probe] // the shapes in use, in lookup order
	buckets []atomic.Uint32         // the first entry of each chain
	entries []entry
	routes  []Route // each distinct route once: a million keys share a few
	trees   [MaxTrees]atomic.Pointer[Tree]

	sightings *sightings // which they also write

	_ [64]byte // keeps the writer's stores off the readers' cache lines

	// What only the writer sees.
	readers          readers
	cache            Cache
	memory           memory
	length, capacity int
	revision         uint32
	freeEntries      pool
	freeRoutes       pool
	shared           map[Route]sharedRoute
	keysOfShape      map[shape]int
}

type sharedRoute struct {
	at   index
	keys uint32
}

// New returns an empty table for up to capacity routes. A large table only
// reserves addresses; it takes memory as routes are added.
func New(capacity int) (*Table, error) {
	const most = 1 << 28
	if capacity < 1 || capacity > most {
		return nil, fmt.Errorf("a forwarding table holds 1 to %d routes, not %d", most, capacity)
	}
	slots := 1 + capacity + retireSlack
	t := &Table{capacity: capacity, cache: noCache{}, shared: map[Route]sharedRoute{}, keysOfShape: map[shape]int{}}
	t.sightings = &sightings{hasher: newHasher()}
	t.freeEntries = pool{readers: &t.readers, size: index(slots)}
	t.freeRoutes = pool{readers: &t.readers, size: index(slots)}
	t.probes.Store(new([]probe))
	bare := new(Tree) // spares readers a test for nil
	for id := range t.trees {
		t.trees[id].Store(bare)
	}
	// Four buckets a route keep nine lookups in ten to one entry of a full table.
	t.buckets = reserve[atomic.Uint32](&t.memory, 4<<bits.Len(uint(capacity-1)))
	t.entries = reserve[entry](&t.memory, slots)
	t.routes = reserve[Route](&t.memory, slots)
	if t.memory.err != nil {
		return nil, errors.Join(t.memory.err, t.Close())
	}
	return t, nil
}

// Close gives the table's memory back. Every reader must have stopped.
func (t *Table) Close() error { return t.memory.release() }

// Len returns the number of routes.
func (t *Table) Len() int { return t.length }

// Set adds a route, or replaces it and keeps its usage.
func (t *Table) Set(k Key, r Route) error {
	flow, s, err := k.split()
	if err != nil {
		return err
	}
	if r.Tree >= MaxTrees {
		return fmt.Errorf("route %v: tree %d is out of range", k, r.Tree)
	}
	if _, at := t.find(flow, s); at != 0 {
		if e := &t.entries[at]; t.routes[e.route.Load()] != r {
			t.unshare(t.assign(e, r))
			t.cache.Changed(k)
		}
		return nil
	}
	if t.length == t.capacity {
		return ErrFull
	}

	at := t.freeEntries.take()
	for _, reader := range t.readers {
		reader.usage[at] = Usage{}
	}
	t.length++
	t.addShape(s)
	bucket, e := t.bucket(t.probe(s), flow), &t.entries[at]
	e.flow, e.shape = flow, s
	t.assign(e, r)
	e.next.Store(bucket.Load())
	bucket.Store(at)
	t.cache.Changed(k)
	return nil
}

// assign gives an entry a route, and returns the one that it had.
func (t *Table) assign(e *entry, r Route) (old index) {
	t.revision++
	e.revision.Store(t.revision)
	return e.route.Swap(t.share(r))
}

// Delete removes a route, if there is one.
func (t *Table) Delete(k Key) {
	link, at := t.locate(k)
	if at == 0 {
		return
	}
	e := &t.entries[at]
	link.Store(e.next.Load())
	t.length--
	t.removeShape(e.shape)
	t.unshare(e.route.Load())
	t.freeEntries.retire(at)
	t.cache.Changed(k)
}

// Usage returns the traffic that a route has accepted since it was added.
func (t *Table) Usage(k Key) Usage {
	var sum Usage
	t.cache.Collect(k.Groups)
	if _, at := t.locate(k); at != 0 {
		for _, r := range t.readers {
			sum.Packets += atomic.LoadUint64(&r.usage[at].Packets)
			sum.Bytes += atomic.LoadUint64(&r.usage[at].Bytes)
		}
	}
	return sum
}

// SetTree replaces a tree for all the routes that follow it.
func (t *Table) SetTree(id TreeID, tree Tree) {
	t.trees[id].Store(&tree)
	t.cache.TreeChanged(id)
}

// Sync returns once no reader acts on what the table held before the call.
func (t *Table) Sync() { t.readers.mark(nil).wait() }

func (t *Table) bucket(p *probe, f Flow) *atomic.Uint32 {
	return &t.buckets[p.hash(f)&uint64(len(t.buckets)-1)]
}

func (t *Table) locate(k Key) (link *atomic.Uint32, at index) {
	flow, s, err := k.split()
	if err != nil {
		return nil, 0
	}
	return t.find(flow, s)
}

// find returns a key's entry and the link that points at it.
func (t *Table) find(f Flow, s shape) (link *atomic.Uint32, at index) {
	p := t.probe(s)
	if p == nil {
		return nil, 0
	}
	for link = t.bucket(p, f); link.Load() != 0; link = &t.entries[at].next {
		at = link.Load()
		if e := &t.entries[at]; e.flow == f && e.shape == s {
			return link, at
		}
	}
	return nil, 0
}

func (t *Table) share(r Route) index {
	s, known := t.shared[r]
	if !known {
		s.at = t.freeRoutes.take()
		t.routes[s.at] = r
	}
	s.keys++
	t.shared[r] = s
	return s.at
}

func (t *Table) unshare(at index) {
	r := t.routes[at]
	s := t.shared[r]
	if s.keys--; s.keys > 0 {
		t.shared[r] = s
		return
	}
	delete(t.shared, r)
	t.freeRoutes.retire(at)
}

func (t *Table) probe(s shape) *probe {
	probes := *t.probes.Load()
	for i := range probes {
		if probes[i].shape == s {
			return &probes[i]
		}
	}
	return nil
}

func (t *Table) addShape(s shape) {
	if t.keysOfShape[s]++; t.keysOfShape[s] > 1 {
		return
	}
	probes := append(slices.Clone(*t.probes.Load()), probe{
		shape:  s,
		mask:   Flow{maskOf(int(s.sourceBits)), maskOf(int(s.groupBits))},
		hasher: newHasher(),
	})
	slices.SortFunc(probes, func(a, b probe) int { return a.compare(b.shape) })
	t.probes.Store(&probes)
}

func (t *Table) removeShape(s shape) {
	if t.keysOfShape[s]--; t.keysOfShape[s] > 0 {
		return
	}
	probes := slices.DeleteFunc(slices.Clone(*t.probes.Load()), func(p probe) bool { return p.shape == s })
	t.probes.Store(&probes)
}
