// Package sim runs networks of real pim.Routers in virtual time.
//
// Each router has the engine and forwarding table that the daemon has; links,
// hosts and unicast routing are models. A network follows from its seed alone,
// and belongs to one goroutine.
package sim

import (
	"container/heap"
	"math/rand/v2"
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

// A Network is routers and hosts on segments, in one family.
type Network struct {
	Family   inet.Family
	Routers  []*Router
	Segments []*Segment
	Hosts    []*Host

	// Loss is the chance that a control packet misses one of its receivers.
	Loss float64
	// Drop, if set, chooses control packets that reach nobody.
	Drop func(from string, on *Segment, p pim.Packet) bool
	// Observe, if set, sees each control packet as it is sent.
	Observe func(from string, on *Segment, p pim.Packet)

	// Budget, if set, makes slow engines of those that start from now on: each brings
	// only so many entries up to date at once, and the next a turn later.
	Budget int

	// Skew, if set, changes each unicast route before its router sees it.
	Skew func(from *Router, to netip.Addr, r *pim.Route)

	// Rand is the network's source of chance, which a test may share.
	Rand       *rand.Rand
	now        time.Duration
	events     eventHeap
	posted     uint64
	deliveries []*Delivery // by the number in the datagram
	latest     *topology   // the one that Reroute is spreading
}

// latency is the time that a control packet takes to cross a segment.
const latency = time.Millisecond

// turn is the time between the calls of an engine that is behind.
const turn = 200 * time.Microsecond

var epoch = time.Unix(0, 0)

// New returns an empty network.
func New(family inet.Family, seed uint64) *Network {
	return &Network{Family: family, Rand: rand.New(rand.NewPCG(seed, 0))}
}

// Now returns the time since the network began.
func (n *Network) Now() time.Duration { return n.now }

func (n *Network) clock() time.Time { return epoch.Add(n.now) }

// Run lets time pass.
func (n *Network) Run(d time.Duration) {
	end := n.now + d
	for len(n.events) > 0 && n.events[0].at <= end {
		e := heap.Pop(&n.events).(event)
		n.now = e.at
		e.do()
	}
	n.now = end
}

func (n *Network) after(d time.Duration, do func()) {
	n.posted++
	heap.Push(&n.events, event{n.now + d, n.posted, do})
}

func (n *Network) loses() bool { return n.Loss > 0 && n.Rand.Float64() < n.Loss }

// Within returns a random duration below d.
func (n *Network) Within(d time.Duration) time.Duration {
	return time.Duration(n.Rand.Int64N(int64(max(d, 1))))
}

// Addr returns the address of a station in a subnet: 10.x.y.station, or
// fd00:xy::station.
func (n *Network) Addr(subnet, station int) netip.Addr {
	if n.Family == inet.IPv4 {
		return netip.AddrFrom4([4]byte{10, byte(subnet >> 8), byte(subnet), byte(station)})
	}
	return netip.AddrFrom16([16]byte{0xfd, 2: byte(subnet >> 8), 3: byte(subnet), 15: byte(station)})
}

// Group returns a group of a range: 239.block.0.number, or ff05:block::number.
func (n *Network) Group(block, number int) netip.Addr {
	if n.Family == inet.IPv4 {
		return netip.AddrFrom4([4]byte{239, byte(block), byte(number >> 8), byte(number)})
	}
	return netip.AddrFrom16([16]byte{0xff, 5, 3: byte(block), 14: byte(number >> 8), 15: byte(number)})
}

// Groups returns the range of a block of groups.
func (n *Network) Groups(block int) netip.Prefix {
	return netip.PrefixFrom(n.Group(block, 0), [inet.Families]int{16, 32}[n.Family])
}

type event struct {
	at    time.Duration
	order uint64
	do    func()
}

type eventHeap []event

func (h *eventHeap) Len() int      { return len(*h) }
func (h *eventHeap) Swap(i, j int) { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *eventHeap) Push(x any)    { *h = append(*h, x.(event)) }

func (h *eventHeap) Less(i, j int) bool {
	a, b := &(*h)[i], &(*h)[j]
	return a.at < b.at || a.at == b.at && a.order < b.order
}

func (h *eventHeap) Pop() any {
	e := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return e
}
