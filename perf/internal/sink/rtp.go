package sink

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"time"
)

// This file reads other people's RTP (RFC 3550).

var be = binary.BigEndian

type rtpKey struct {
	source, group netip.Addr
	ssrc          uint32
}

type rtpState struct {
	timestamp uint32
	ticks     int64  // of the media's clock, since the first packet
	shift     uint16 // added to each sequence number, since the sender started anew
	restartAt uint32 // one more than the number that would confirm a new start, or zero
}

// audioClocks are those of the static payload types (RFC 3551 6). The rest are taken for video.
var audioClocks = [128]uint32{0: 8000, 3: 8000, 4: 8000, 5: 8000, 6: 16000, 7: 8000, 8: 8000, 9: 8000, 10: 44100, 11: 44100, 12: 8000, 13: 8000, 15: 8000, 16: 11025, 17: 22050, 18: 8000}

const videoClock = 90000

// takeRTP judges a UDP payload, and reports whether it is RTP.
func (a *analyzer) takeRTP(source, group netip.Addr, payload []byte, size uint64, arrived int64) bool {
	const headerLen, version = 12, 2
	if len(payload) < 8 || payload[0]>>6 != version {
		return false
	}
	if kind := payload[1]; kind >= 192 && kind <= 223 { // RFC 5761 4
		a.takeRTCP(source, group, payload)
		return false
	}
	if len(payload) < headerLen {
		return false
	}
	key := rtpKey{source, group, be.Uint32(payload[8:])}
	f := a.rtp[key]
	if f == nil {
		if f = a.newFlow(source, group); f == nil {
			return false
		}
		f.SSRC, a.rtp[key] = new(key.ssrc), f
	}
	timestamp, clock := be.Uint32(payload[4:]), cmp.Or(a.RTPClock, audioClocks[payload[1]&0x7f], videoClock)
	if f.Packets > 0 {
		f.rtp.ticks += int64(int32(timestamp - f.rtp.timestamp))
	}
	f.rtp.timestamp = timestamp
	n := f.widenRTP(be.Uint16(payload[2:]), arrived)
	f.Ended = f.Ended && n <= f.Newest
	a.count(f, n, size, arrived, arrived-int64(float64(f.rtp.ticks)*1e9/float64(clock)))
	return true
}

// widenRTP has only 16 bits to go by. The length of a silence tells how often they have
// wrapped in it, and two in a row from far behind are a new start (RFC 3550 A.1).
func (f *Stretch) widenRTP(sequence uint16, arrived int64) int64 {
	const enough = 1024 // packets, to know the rate
	likely := f.Newest
	if period := f.Period(); f.Packets >= enough && period > 0 {
		if unheard := int64(time.Duration(arrived-f.last) / period); unheard > 1<<14 {
			likely += unheard
		}
	}
	n := likely + int64(int16(sequence+f.rtp.shift-uint16(likely)))
	switch {
	case f.Packets == 0 || f.Newest-n < window:
		f.rtp.restartAt = 0
	case f.rtp.restartAt != uint32(sequence)+1:
		f.rtp.restartAt = uint32(sequence+1) + 1
	default:
		f.rtp.shift, n = uint16(f.Newest+1)-sequence, f.Newest+1
	}
	return n
}

// takeRTCP ends the flows that say BYE.
func (a *analyzer) takeRTCP(source, group netip.Addr, compound []byte) {
	const bye = 203
	for len(compound) >= 8 {
		if f := a.rtp[rtpKey{source, group, be.Uint32(compound[4:])}]; f != nil && compound[1] == bye {
			f.Ended = true
		}
		compound = compound[min(4+4*int(be.Uint16(compound[2:])), len(compound)):]
	}
}
