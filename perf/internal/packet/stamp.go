package packet

import (
	"math/rand/v2"
	"sync/atomic"
	"time"
)

// StampLen is all the payload that a 64-byte IPv4 frame has room for.
const StampLen = 18

// stampMagic starts a stamp. The XDP programs of package port know the layout too.
const stampMagic = 0x526d

// A Run tells the packets of one generator, or of one trial, from all others.
// It is never zero.
type Run uint16

var runs atomic.Uint32

var firstRun = rand.Uint32()

// NewRun returns a Run that is random between processes, and that this process
// does not repeat for 65,535 calls.
func NewRun() Run { return Run((uint64(firstRun)+uint64(runs.Add(1)))%0xffff + 1) }

// A Stamp is the start of a test packet's UDP payload.
type Stamp struct {
	Run      Run
	Flow     uint32 // the number of its pair of source and destination
	Sequence uint32 // within the flow, from 0
	Sent     int64  // Unix time in nanoseconds; the packet carries the low 48 bits
}

func (s Stamp) put(b []byte) {
	be.PutUint64(b, stampMagic<<48|uint64(s.Run)<<32|uint64(s.Flow))
	be.PutUint32(b[8:], s.Sequence)
	be.PutUint16(b[12:], uint16(s.Sent>>32))
	be.PutUint32(b[14:], uint32(s.Sent))
}

// ReadStamp finds the stamp in a UDP datagram, if it has one.
func ReadStamp(udp []byte) (s Stamp, ok bool) {
	if len(udp) < udpLen+StampLen || be.Uint16(udp[udpLen:]) != stampMagic {
		return s, false
	}
	b := udp[udpLen:]
	return Stamp{Run(be.Uint16(b[2:])), be.Uint32(b[4:]), be.Uint32(b[8:]), int64(be.Uint64(b[10:]) << 16 >> 16)}, true
}

// Age returns the time from sending to a Unix time. It is right within 39 hours
// either way.
func (s Stamp) Age(at int64) time.Duration { return time.Duration((at - s.Sent) << 16 >> 16) }

// The last packet of a flow has these low bits in its time, and no other has. That costs
// it up to a microsecond.
const markMask, lastMark = 0x3ff, 0x2a5

func marked(now int64, last bool) int64 {
	if last {
		return now - (now-lastMark)&markMask
	} else if now&markMask == lastMark {
		return now - 1
	}
	return now
}

// Last reports whether the sender has said that the flow ends with this packet.
func (s Stamp) Last() bool { return s.Sent&markMask == lastMark }
