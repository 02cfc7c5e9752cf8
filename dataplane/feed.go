package dataplane

import (
	"sync/atomic"

	"ramify/ring"
)

// A feed carries the data that a packet socket hears to a worker's RX ring. A nil one has
// nothing to collect or close.
type feed struct {
	*packetSocket
	to      *ring.Device
	longest int // of the frames that it takes
	worker  *worker
	mtu     atomic.Int32
	skip    func(tag, []byte) bool // a frame is somebody else's to read

	packet, frame []byte // room for those that are rewritten
	drops         [dropReasons]atomic.Uint64
}

func (f *feed) take(h heard) {
	if f.skip(h.tag, h.frame) {
		return
	}
	deliver := func(packet []byte) {
		f.frame = append(f.frame[:0], h.frame[:tagAt]...)
		if h.tag.vlan() != 0 {
			f.frame = be.AppendUint32(f.frame, etherVLAN<<16|uint32(h.tag))
		}
		f.frame = append(append(f.frame, h.frame[tagAt:etherLen]...), packet...)
		switch {
		case len(f.frame) > f.longest:
			f.drops[dropNoFrame].Add(1)
		case !f.to.Deliver(f.frame):
			f.drops[dropRXFull].Add(1)
		}
	}
	if f.packet == nil {
		f.packet = make([]byte, 0, f.longest)
	}
	if !split(h.frame[etherLen:], h.merge, int(f.mtu.Load()), f.packet, deliver) {
		f.drops[dropMerged].Add(1)
	}
	f.worker.wake()
}

// collect adds the drops since the last call to a port's.
func (f *feed) collect(drops *[dropReasons]uint64) error {
	if f == nil {
		return nil
	}
	for why := range f.drops {
		drops[why] += f.drops[why].Swap(0)
	}
	drops[dropMerged] += f.unreadable.Swap(0)
	return f.packetSocket.collect(&drops[dropRXFull])
}

func (f *feed) close() error {
	if f == nil {
		return nil
	}
	return f.packetSocket.close()
}
