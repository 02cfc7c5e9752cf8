package dataplane

import (
	"hash/maphash"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/mfib"
)

// A worker offers a flow that it still forwards once in a period, and any two flows
// no closer than a gap. Flows that share a slot are only offered more often.
const (
	offerPeriod = 250 * time.Millisecond
	offerGap    = 100 * time.Microsecond
	offerSlots  = 1024
)

// offerRecord stands for a signal in the event of an offer.
const offerRecord mfib.Signal = 0xfe

// offers are those that a worker has made lately.
type offers struct {
	seed  maphash.Seed
	next  time.Duration
	slots [offerSlots]struct {
		hash  uint64
		until time.Duration
	}
}

// offer proposes the flow of an accepted packet to the offloader. It sees one packet
// of each batch, so the largest flows go first.
func (w *worker) offer(in *input, i uint8) {
	now, packet := w.clock(), w.batch.frame(i)[etherLen:]
	if now < w.offers.next || !w.events.fits(eventPrefix+ipv6Len) {
		return
	}
	hash := maphash.Comparable(w.offers.seed, w.batch.flows[i]) ^ uint64(in.iface)<<8 ^ uint64(inet.TTL(packet))
	if slot := &w.offers.slots[hash%offerSlots]; slot.hash != hash || now >= slot.until {
		slot.hash, slot.until, w.offers.next = hash, now+offerPeriod, now+offerGap
		w.record(in.iface, offerRecord, true, packet[:min(len(packet), ipv6Len)])
	}
}

// takeOffer passes the event of one on. Any goroutine may call it.
func (o *offloader) takeOffer(e Event) {
	f := xdp.Flow{Input: xdp.Input(e.Iface), TTL: inet.TTL(e.Packet) + 1}
	f.Source, f.Group = inet.Addresses(e.Packet, familyOf(e.Packet))
	select {
	case o.offers <- f:
		notify(o.due)
	default: // it will be made again
	}
}
