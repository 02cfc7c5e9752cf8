package dataplane

import (
	"iter"
	"sync/atomic"
)

// A Drop is a reason why a packet, or a copy of it, went no further.
type Drop uint8

// The reasons, in the order that a packet meets them.
const (
	dropNoSocket Drop = iota
	dropNoFrame
	dropRXFull
	dropPIMFull
	dropMembershipFull
	dropMerged
	dropMalformed
	dropChecksum
	dropOtherHost
	dropBadSource
	dropTTL
	dropBoundary
	dropNoRoute
	dropLapsed
	dropWrongInterface
	dropControlBusy
	dropDeclined
	dropNoReceivers
	dropLinkDown
	dropThreshold
	dropTooBig
	dropTXFull
	dropDevice
	dropReasons

	notDropped = dropReasons
)

var drops = [dropReasons]struct{ name, meaning string }{
	dropNoSocket:       {"no_socket", "It arrived on a queue that has no AF_XDP socket."},
	dropNoFrame:        {"no_frame", "It is larger than a frame, or the kernel had no free frame."},
	dropRXFull:         {"rx_ring_full", "The worker fell behind and the RX ring was full."},
	dropPIMFull:        {"pim_ring_full", "PIM arrived faster than it was read."},
	dropMembershipFull: {"membership_socket_full", "IGMP or MLD arrived faster than it was read."},
	dropMerged:         {"merged", "The kernel had merged several, and did not say how to split them. That needs Linux 6.2."},
	dropMalformed:      {"malformed", "The IP header is invalid, or its length does not suit the frame."},
	dropChecksum:       {"bad_header_checksum", "The IPv4 header checksum is wrong."},
	dropOtherHost:      {"other_host", "It was sent to another station's unicast MAC address."},
	dropBadSource:      {"bad_source", "The source is unspecified, loopback, link-local or not unicast."},
	dropTTL:            {"ttl_expired", "Its TTL or hop limit is 1 or 0. Most senders default to 1."},
	dropBoundary:       {"boundary", "Its group or source is in the interface's boundary."},
	dropNoRoute:        {"no_route", "No range or static route covers the group."},
	dropLapsed:         {"holdtime_lapsed", "The control plane has not said Hello there within its holdtime."},
	dropWrongInterface: {"wrong_interface", "The route does not accept it here: not the RPF interface, and not DF."},
	dropControlBusy:    {"control_busy", "It was due to go to the control plane, or come from it, faster than is allowed."},
	dropDeclined:       {"declined", "The control plane held it as a new flow, and had nowhere to send it."},
	dropNoReceivers:    {"no_receivers", "The route has no other interface to send it to."},
	dropLinkDown:       {"link_down", "A copy was due on an interface that is down or absent, or a packet came on a VLAN that is no longer served."},
	dropThreshold:      {"ttl_threshold", "A copy's TTL is not above the outgoing interface's threshold."},
	dropTooBig:         {"too_big", "A copy exceeds the outgoing MTU and may not be fragmented."},
	dropTXFull:         {"tx_ring_full", "A copy found the outgoing port's TX ring full."},
	dropDevice:         {"tx_dropped", "The outgoing device dropped a copy, or went down before it was sent."},
}

// Drops yields every reason.
func Drops() iter.Seq[Drop] {
	return func(yield func(Drop) bool) {
		for d := range dropReasons {
			if !yield(d) {
				return
			}
		}
	}
}

// String returns the reason's name, which is stable.
func (d Drop) String() string { return drops[d].name }

// Meaning explains the reason in a sentence.
func (d Drop) Meaning() string { return drops[d].meaning }

// Counters are a port's totals since it was attached.
type Counters struct {
	RXPackets, RXBytes uint64   // data that the workers, or XDP for them, took
	TXPackets, TXBytes uint64   // copies and fragments handed to the device
	Checksums          uint64   // UDP checksums finished for the sender
	Drops              []uint64 // indexed by Drop
	Offloaded          uint64   // of RXPackets, those that XDP forwarded
}

// A counter has one writer, so it needs no atomic add: it is a whole word, and
// a concurrent load sees a value that was stored.
type counter uint64

//go:norace
func (c *counter) add(n int) { *c += counter(n) }

func (c *counter) load() uint64 { return atomic.LoadUint64((*uint64)(c)) }

// tally is one worker's share of one port's Counters.
type tally struct {
	rxPackets, rxBytes counter
	txPackets, txBytes counter
	checksums          counter
	drops              [dropReasons]counter
	_                  [64]byte // the next worker's tally gets its own cache line
}

func (t *tally) addTo(c *Counters) {
	c.RXPackets += t.rxPackets.load()
	c.RXBytes += t.rxBytes.load()
	c.TXPackets += t.txPackets.load()
	c.TXBytes += t.txBytes.load()
	c.Checksums += t.checksums.load()
	for d := range t.drops {
		c.Drops[d] += t.drops[d].load()
	}
}

// controlDrops are an interface's drops outside the workers.
type controlDrops struct{ busy, declined atomic.Uint64 }
