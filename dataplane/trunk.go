package dataplane

import (
	"ramify/internal/linux/xdp"
	"ramify/ring"
)

const (
	etherVLAN = 0x8100
	tagAt     = 12 // behind the two addresses
	tagLen    = 4
)

// A trunk is a receive queue that the ports of several VLANs share.
type trunk struct {
	rx     *ring.Receiver
	inputs *[xdp.VLANs]*input
	tally  *tally // for frames that are no port's
}

// untag takes a frame's 802.1Q tag out, if it has one, by moving its addresses up.
func untag(frame []byte) (VLAN, []byte) {
	if len(frame) < etherLen+tagLen || be.Uint16(frame[tagAt:]) != etherVLAN {
		return 0, frame
	}
	vlan := VLAN(be.Uint16(frame[tagAt+2:]) % xdp.VLANs)
	copy(frame[tagLen:], frame[:tagAt])
	return vlan, frame[tagLen:]
}

// forwardTrunk forwards a trunk's batch as one batch for each VLAN in it.
func (w *worker) forwardTrunk(t *trunk, received []ring.Desc) {
	var (
		owners   [batchSize]*input
		untagged [batchSize]ring.Desc
	)
	for i, d := range received {
		vlan, frame := untag(t.rx.Bytes(d))
		d.Addr, d.Len = d.Addr+ring.Addr(int(d.Len)-len(frame)), uint32(len(frame))
		if owners[i], untagged[i] = t.inputs[vlan], d; owners[i] == nil {
			t.tally.rxPackets.add(1)
			t.tally.drops[dropLinkDown].add(1)
		}
	}
	for first := range received {
		in := owners[first]
		if in == nil {
			continue
		}
		same := w.oneVLAN[:0]
		for i := first; i < len(received); i++ {
			if owners[i] == in {
				same, owners[i] = append(same, untagged[i]), nil
			}
		}
		w.take(in, same)
	}
}
