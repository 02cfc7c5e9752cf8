package dataplane

import (
	"errors"

	"ramify/internal/packet/inet"
	"ramify/mfib"
)

const (
	injectRingSize = 4 << 20
	injectPrefix   = 2 // of a record, before its frame: the outgoing interface
)

var errNotMulticast = errors.New("not a whole multicast packet")

// Forward has a worker send an IP packet as it is, TTL included: one that was
// held, or that came in a Register.
func (p *Plane) Forward(out mfib.Set, packet []byte) error {
	d, ok := inet.Parse(packet)
	if !ok || d.Missing > 0 || len(p.workers) == 0 {
		return errNotMulticast
	}
	_, group := inet.Addresses(packet, inet.FamilyOf(d.Source))
	if !group.IsMulticast() {
		return errNotMulticast
	}
	w := p.workers[0]
	for oif := range out.All() {
		if !w.injected.fits(injectPrefix + etherLen + len(packet)) {
			p.controlDrops[oif].busy.Add(1)
			continue
		}
		record := w.injected.next(injectPrefix + etherLen + len(packet))
		be.PutUint16(record, uint16(oif))
		frame := record[injectPrefix:]
		*(*inet.MAC)(frame) = inet.GroupMAC(group)
		be.PutUint16(frame[12:], [inet.Families]uint16{etherIPv4, etherIPv6}[inet.FamilyOf(group)])
		copy(frame[etherLen:], packet)
	}
	if w.injected.publish() {
		w.wake()
	}
	return nil
}

// sendInjected sends a batch of the control plane's packets.
func (w *worker) sendInjected() (sent int) {
	for ; sent < batchSize; sent++ {
		record := w.injected.peek()
		if record == nil {
			break
		}
		if o := w.plan.outputs[be.Uint16(record)]; o != nil && w.plan.tracer != nil {
			w.sendTraced(o, record[injectPrefix:])
		} else if o != nil {
			w.plan.use(o)
			o.send(record[injectPrefix:])
		}
		w.injected.release(record)
	}
	if sent > 0 {
		w.plan.flush()
	}
	if w.now != 0 {
		w.announceEvents()
	}
	return sent
}
