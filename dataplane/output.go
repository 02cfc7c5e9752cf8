package dataplane

import (
	"slices"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/ring"
)

// An output is one worker's way out of one port. Those of a trunk share their tx.
type output struct {
	tx       *ring.Sender
	direct   *memifQueue // nil unless tx only holds what that has no room for
	iface    mfib.Iface
	mac      inet.MAC
	vlan     VLAN
	up       bool
	pending  bool
	stalled  bool // makeRoom has failed since the last flush
	mtu      int
	verbatim int          // frames up to this length need only a source MAC; zero if all need more
	boundary *boundary    // nil for none
	host     *hostGroups  // nil for none
	due      mfib.Packets // of the batch in hand
	tally    *tally
	tracer   *tracer
	worker   *worker // whose it is
	relayer  *worker // the worker to wake if tx is a relay's
}

// replicate queues a copy of some packets of a batch.
func (o *output) replicate(b *batch, packets []uint8) {
	if b.shortest < minFrame || b.longest > o.verbatim || o.host != nil && o.host.hasAny(b, packets) {
		for _, i := range packets {
			o.send(b.frame(i))
		}
		return
	}
	if o.direct != nil && (o.tx.InFlight() == 0 || o.makeRoom() && o.tx.InFlight() == 0) {
		sent, bytes := o.direct.write(b, packets, o.mac)
		o.tally.txPackets.add(sent)
		o.tally.txBytes.add(bytes)
		packets = packets[sent:]
	}
	for len(packets) > 0 {
		copies := o.tx.Claim(len(packets))
		if len(copies) == 0 && !o.makeRoom() {
			o.tally.drops[dropTXFull].add(len(packets))
			return
		}
		o.fill(copies, b, packets[:len(copies)])
		packets = packets[len(copies):]
	}
}

// fill makes copies that need no tag, padding, fragments or filter.
func (o *output) fill(copies []ring.Desc, b *batch, packets []uint8) {
	bytes := 0
	for n, i := range packets {
		from, to := b.packets[i%batchSize], &copies[n]
		to.Len = from.Len
		bytes += int(from.Len)
		head := o.tx.FrameHead(*to)
		if int(from.Len) <= len(head) {
			head.CopyFrom(b.rx.Head(from))
		} else {
			copy(o.tx.Frame(*to), b.rx.Bytes(from))
		}
		*(*inet.MAC)(head[6:]) = o.mac
	}
	o.tally.txPackets.add(len(packets))
	o.tally.txBytes.add(bytes)
}

// send queues a copy of one admitted frame, whatever it needs.
func (o *output) send(frame []byte) {
	if o.boundary != nil {
		if why := o.boundary.outbound(frame); why != notDropped {
			o.tally.drops[why].add(1)
			return
		}
	}
	switch packet := frame[etherLen:]; {
	case !o.up:
		o.tally.drops[dropLinkDown].add(1)
	case len(packet) > o.mtu:
		o.fragment(frame)
	default:
		o.put(frame, packet)
	}
}

// put sends a packet that fits, in a frame like another. It reports whether there was room.
func (o *output) put(like, packet []byte) bool {
	if o.host == nil || !o.host.has(like) || !o.host.send(packet) {
		return copy(o.next(like, len(packet)), packet) > 0
	}
	if o.tracer != nil {
		o.tracer.copied(o.iface, slices.Concat(like[:len(o.mac)], o.mac[:], like[tagAt:etherLen], packet))
	}
	o.tally.txPackets.add(1)
	o.tally.txBytes.add(etherLen + len(packet))
	return true
}

// next queues a frame with the destination and type of another, and with the
// port's address, tag and padding. It returns the n bytes of its packet for the
// caller to fill, or nil.
func (o *output) next(like []byte, n int) []byte {
	header := etherLen
	if o.vlan != 0 {
		header += tagLen
	}
	length := max(header+n, minFrame)
	out := o.tx.Next(length)
	if out == nil && o.makeRoom() {
		out = o.tx.Next(length)
	}
	if out == nil {
		o.tally.drops[dropTXFull].add(1)
		return nil
	}
	if o.tracer != nil {
		o.tracer.copied(o.iface, out)
	}
	*(*inet.MAC)(out), *(*inet.MAC)(out[6:]) = inet.MAC(like), o.mac
	be.PutUint32(out[tagAt:], etherVLAN<<16|uint32(o.worker.priority)|uint32(o.vlan)) // the type overwrites it if there is no tag
	be.PutUint16(out[header-2:], be.Uint16(like[tagAt:]))
	clear(out[header+n:])
	o.tally.txPackets.add(1)
	o.tally.txBytes.add(length)
	return out[header:][:n]
}

// makeRoom flushes a full ring early, since one batch can make more copies for
// a trunk's VLANs than its ring holds. It reports whether that freed a frame.
func (o *output) makeRoom() bool {
	if !o.stalled {
		full := o.tx.InFlight()
		o.tally.drops[dropDevice].add(o.tx.Flush())
		o.stalled = o.tx.InFlight() == full
	}
	return !o.stalled
}
