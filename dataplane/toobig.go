package dataplane

import (
	"time"

	"ramify/mfib"
)

// A worker reports each flow's packets that are too big at most so often. Flows that share
// a slot take turns, so one that ignores the news keeps it from few others.
const (
	tooBigPeriod = 500 * time.Millisecond
	tooBigSlots  = 256
)

// tooBigRecord stands for a signal in the event of such a packet.
const tooBigRecord mfib.Signal = 0xff

// reportTooBig has [Options.TooBig] hear of an IPv6 packet.
func (w *worker) reportTooBig(out mfib.Iface, packet []byte) {
	const quotable = leastMTU6 - ipv6Len - 8 // RFC 4443 2.4 (c)
	hash := byte(out)
	for _, b := range packet[8:ipv6Len] {
		hash = hash*31 + b
	}
	packet = packet[:min(len(packet), quotable)]
	if now := w.clock(); now >= w.tooBigAfter[hash] && w.events.fits(eventPrefix+len(packet)) {
		w.tooBigAfter[hash] = now + tooBigPeriod
		w.record(out, tooBigRecord, false, packet)
	}
}
