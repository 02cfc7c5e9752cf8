package daemon

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"ramify/dataplane"
	"ramify/internal/linux/mrib"
	"ramify/internal/packet/inet"
	"ramify/internal/router/bfd"
	"ramify/mfib"
	"ramify/pim"
)

// The inbox's bounds, in bytes. A queue may always hold its reserve; beyond
// that it competes with the others for the whole.
const (
	queueReserve = 64 << 10
	queueLimit   = 4 << 20
	inboxLimit   = 64 << 20
	packetCost   = 200 // besides the payload
)

// An inbox holds packets for the control goroutine. Each interface has a queue
// for each class of them, and the queues take turns, so a flood delays and
// overflows only its own. After its turn a queue gives way for as long as that
// took, so one whose packets are costly leaves the others half of the time.
//
// Hellos, elections and BFD's news are urgent: their queues go before all others that have
// rested, and a link's other PIM waits for them. A goodbye is not, since the Prunes
// before it would be taken for a stranger's. Punted data waits for what was held
// before it, so that a flow's Registers keep their order.
type inbox struct {
	ready chan struct{}

	mu       sync.Mutex
	ifaces   [pim.Routed + 1]ifaceQueues
	devices  map[int]mfib.Iface  // the configured ones, by the kernel's index
	inVRF    map[int]bool        // likewise, the devices that are in one
	indexes  [pim.Routed + 1]int // the kernel's, of each interface
	policies mrib.Policies
	waiting  []*queue // those that hold packets, in the order of their turns
	size     int
	arrived  uint64
	leaving  map[speaker]bool // their goodbyes wait, and they have not been heard since
}

type speaker struct {
	iface mfib.Iface
	addr  netip.Addr
}

type class uint8

const (
	linkPIM class = iota
	urgentPIM
	unicastPIM
	membership
	autoRP
	newData
	puntedData
	tooBigData
	classes
)

type ifaceQueues struct {
	queues  [classes]queue
	refused map[refusal]uint64
}

type queue struct {
	iface   mfib.Iface
	class   class
	packets []arrival
	size    int
	rested  time.Time // when it stops giving way
}

// An arrival is a control packet; or data, if it has a Signal; or news, if it has a session.
type arrival struct {
	control  pim.Packet
	data     pim.Data
	session  bfd.Key
	alive    bool
	instance *instance // of a control packet that came in on no port
	local    bool      // this machine has sent the control packet
	tooBig   bool      // the data was too big to leave on its interface
	number   uint64
}

func (a *arrival) cost() int { return packetCost + len(a.control.Payload) + len(a.data.Packet) }

func (a *arrival) speaker() speaker { return speaker{a.control.Iface, a.control.Source} }

// A refusal is why a control packet did not reach the engine. Its name is that
// of a counter, beside the engine's own.
type refusal string

const (
	accepted    refusal = ""
	malformed   refusal = "malformed"
	badChecksum refusal = "bad_checksum"
	fragmented  refusal = "fragmented"
	queueFull   refusal = "queue_full"

	noBFDSession refusal = "no_bfd_session"
)

func newInbox() *inbox { return &inbox{ready: make(chan struct{}, 1), leaving: map[speaker]bool{}} }

// punt takes a frame from the dataplane. Any goroutine may call it.
func (in *inbox) punt(from mfib.Iface, frame []byte) {
	p, why := parseFrame(frame)
	if why == accepted && p.Protocol == pim.PIM && in.demands(from, p) >= mrib.Required {
		why = unprotected
	}
	in.offLink(from, p, why)
}

// offLink queues a packet that was sent to a link, or counts its refusal.
func (in *inbox) offLink(from mfib.Iface, p pim.Packet, why refusal) {
	p.Iface = from
	var class class
	switch p.Protocol {
	case pim.PIM:
		if class = linkPIM; isElection(p) || isHello(p) && !isGoodbye(p) {
			class = urgentPIM
		}
	case pim.IGMP, pim.MLD:
		class = membership
	case pim.AutoRP:
		class = autoRP
	}
	switch {
	case why != accepted:
		in.refuse(from, why)
	case p.Protocol != 0 && !in.put(from, class, arrival{control: p}):
		in.refuse(from, queueFull)
	}
}

// event takes a data packet from the dataplane. Any goroutine may call it.
func (in *inbox) event(e dataplane.Event) bool {
	class := newData
	if e.Signal == mfib.Punt {
		class = puntedData
	}
	return in.put(e.Iface, class, arrival{data: pim.Data(e)})
}

// tooBig takes a packet from the dataplane, if there is room. Any goroutine may call it.
func (in *inbox) tooBig(out mfib.Iface, packet []byte) {
	in.put(out, tooBigData, arrival{data: pim.Data{Iface: out, Packet: packet}, tooBig: true})
}

// unicast takes a packet from the kernel. Any goroutine may call it.
func (in *inbox) unicast(to *instance, ifindex int, p pim.Packet) {
	in.mu.Lock()
	astray := to.vrf.index == 0 && in.inVRF[ifindex] // a socket in no VRF hears them all
	in.mu.Unlock()
	if astray {
		return
	}
	iface, configured := in.device(ifindex)
	if p.Destination.IsMulticast() { // a copy of what the rings have brought, unless it was protected
		if demands := in.demands(iface, p); configured && (demands == mrib.Required || demands == mrib.Optional) {
			p.MAC = inet.GroupMAC(p.Destination)
			in.offLink(iface, p, accepted)
		}
		return
	}
	if p.Iface = iface; !configured {
		p.Iface = pim.Routed
	}
	if !in.put(p.Iface, unicastPIM, arrival{control: p, instance: to}) {
		in.refuse(p.Iface, queueFull)
	}
}

// liveness takes the news of a BFD session. Any goroutine may call it.
func (in *inbox) liveness(k bfd.Key, alive bool) {
	if !in.put(k.Iface, urgentPIM, arrival{session: k, alive: alive}) {
		in.refuse(k.Iface, queueFull)
	}
}

func (in *inbox) device(ifindex int) (iface mfib.Iface, configured bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	iface, configured = in.devices[ifindex]
	return iface, configured
}

func (in *inbox) setDevices(devices map[int]mfib.Iface, all map[string]mrib.Link) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.devices, in.inVRF = devices, map[int]bool{}
	for _, l := range all {
		in.inVRF[l.Index] = l.VRF != ""
	}
}

// put queues a copy of a packet, if there is room.
func (in *inbox) put(from mfib.Iface, c class, a arrival) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	q := &in.ifaces[from].queues[c]
	if q.size >= queueLimit || q.size >= queueReserve && in.size >= inboxLimit {
		return false
	}
	if len(q.packets) == 0 {
		in.waiting = append(in.waiting, q)
	}
	a.control.Payload, a.data.Packet = slices.Clone(a.control.Payload), slices.Clone(a.data.Packet)
	a.number, in.arrived = in.arrived, in.arrived+1
	q.iface, q.class, q.packets = from, c, append(q.packets, a)
	in.resize(q, a.cost())
	if isHello(a.control) && c == linkPIM {
		in.leaving[a.speaker()] = true
	} else if isHello(a.control) && c == urgentPIM {
		delete(in.leaving, a.speaker())
	}
	in.signal()
	return true
}

func (in *inbox) resize(q *queue, by int) {
	q.size += by
	in.size += by
}

func (in *inbox) signal() {
	select {
	case in.ready <- struct{}{}:
	default:
	}
}

// serve gives the next packet to handle, and reports whether there was any. It is
// for the control goroutine.
func (in *inbox) serve(handle func(arrival)) bool {
	start := time.Now()
	q, a, void := in.take(start)
	if q == nil {
		return false
	}
	if !void {
		handle(a)
	}
	q.rested = start.Add(2 * time.Since(start))
	return true
}

// take removes a packet from the queue whose turn it is, if there is one. A goodbye is
// void if a later Hello has overtaken it.
func (in *inbox) take(now time.Time) (q *queue, a arrival, void bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.waiting) == 0 {
		return nil, a, false
	}
	i := in.turn(now)
	q = in.waiting[i]
	copy(in.waiting[1:], in.waiting[:i]) // those that gave way keep their places
	a, q.packets[0] = q.packets[0], arrival{}
	q.packets, in.waiting = q.packets[1:], in.waiting[1:]
	in.resize(q, -a.cost())
	if len(q.packets) > 0 {
		in.waiting = append(in.waiting, q)
	} else {
		q.packets = nil
	}
	if len(in.waiting) > 0 {
		in.signal()
	}
	if q.class == linkPIM && isHello(a.control) {
		void = !in.leaving[a.speaker()]
		delete(in.leaving, a.speaker())
	}
	return q, a, void
}

// turn finds the first waiting queue that has rested, an urgent one if there is any,
// or else the one nearest to that.
func (in *inbox) turn(now time.Time) int {
	first, nearest := -1, -1
	for i, q := range in.waiting {
		switch rested := !q.rested.After(now); {
		case in.defers(q):
		case rested && q.class == urgentPIM:
			return i
		case rested && first < 0:
			first = i
		case nearest < 0 || q.rested.Before(in.waiting[nearest].rested):
			nearest = i
		}
	}
	if first < 0 {
		return nearest
	}
	return first
}

func (in *inbox) urgent() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.ContainsFunc(in.waiting, func(q *queue) bool { return q.class == urgentPIM })
}

// defers reports whether a queue must let another of its interface go first.
func (in *inbox) defers(q *queue) bool {
	queues := &in.ifaces[q.iface].queues
	held := queues[newData].packets
	return q.class == linkPIM && queues[urgentPIM].size > 0 || q.class == puntedData && len(held) > 0 && held[0].number < q.packets[0].number
}

func (in *inbox) refuse(iface mfib.Iface, why refusal) {
	in.mu.Lock()
	defer in.mu.Unlock()
	i := &in.ifaces[iface]
	if i.refused == nil {
		i.refused = map[refusal]uint64{}
	}
	i.refused[why]++
}

// addRefused adds an interface's refusals to some counters.
func (in *inbox) addRefused(iface mfib.Iface, to map[string]uint64) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for why, n := range in.ifaces[iface].refused {
		to[string(why)] += n
	}
}

// forget drops what an interface has queued and counted, before its number is reused.
func (in *inbox) forget(iface mfib.Iface) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.waiting = slices.DeleteFunc(in.waiting, func(q *queue) bool { return q.iface == iface })
	maps.DeleteFunc(in.leaving, func(s speaker, _ bool) bool { return s.iface == iface })
	for _, q := range in.ifaces[iface].queues {
		in.size -= q.size
	}
	in.ifaces[iface] = ifaceQueues{}
}
