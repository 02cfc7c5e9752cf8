package port

import (
	"time"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/hist"
	"ramify/perf/internal/packet"
)

// A softMeter does the work of the programs in meter.c, on a thread that polls.
type softMeter struct {
	run    packet.Run
	depth  Depth
	newest []newest        // by flow, for meter
	groups *packet.Matcher // for steer

	take    func([]byte, int64) // gets what steer has counted; it may be nil
	other   func([]byte)        // gets what the kernel would
	now     int64               // of the batch in hand; zero until it is needed
	reading Reading
}

type newest struct {
	run      packet.Run
	sequence uint32
}

func (m *softMeter) count(frame []byte) {
	ip, udp, group := packet.Dissect(frame)
	if m.groups != nil {
		m.steer(frame, ip, group)
		return
	}
	stamp, stamped := packet.ReadStamp(udp)
	if !stamped {
		m.other(frame)
	}
	if !stamped || stamp.Run != m.run {
		return
	}
	r := &m.reading
	if r.Packets, r.Bytes, r.TTL = r.Packets+1, r.Bytes+uint64(len(frame)+packet.FCSLen), inet.TTL(ip); m.depth >= Order {
		m.checkOrder(stamp)
	}
	if m.depth >= Time {
		if age := stamp.Age(m.arrive()); age >= 0 && age <= hist.Longest {
			r.Latency.Add(age)
		}
	}
}

func (m *softMeter) steer(frame, ip, group []byte) {
	if !m.groups.Has(group) || packet.IsMembership(ip) {
		m.other(frame)
		return
	}
	m.reading.Packets++
	m.reading.Bytes += uint64(len(frame) + packet.FCSLen)
	if now := m.arrive(); m.take != nil {
		m.take(frame, now)
	}
}

func (m *softMeter) arrive() int64 {
	if r := &m.reading; m.now == 0 {
		if r.Last = time.Now(); r.First.IsZero() {
			r.First = r.Last
		}
		m.now = r.Last.UnixNano()
	}
	return m.now
}

func (m *softMeter) checkOrder(s packet.Stamp) {
	switch flow := int(s.Flow); {
	case flow >= len(m.newest):
		m.reading.Stale++
	case m.newest[flow].run != m.run:
		m.newest[flow] = newest{m.run, s.Sequence}
		m.reading.Flows++
	case int32(s.Sequence-m.newest[flow].sequence) > 0:
		m.newest[flow].sequence = s.Sequence
	default:
		m.reading.Stale++
	}
}
