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
	first  *input // counts the frames that are no port's
}

// A tag is the control information of 802.1Q: a VLAN, a priority and drop eligibility.
type tag uint16

func (t tag) vlan() VLAN    { return VLAN(t % xdp.VLANs) }
func (t tag) priority() tag { return t &^ (xdp.VLANs - 1) }

// untag takes a frame's tag out, if it has one, by moving its addresses up.
func untag(frame []byte) (tag, []byte) {
	if len(frame) < etherLen+tagLen || be.Uint16(frame[tagAt:]) != etherVLAN {
		return 0, frame
	}
	t := tag(be.Uint16(frame[tagAt+2:]))
	copy(frame[tagLen:], frame[:tagAt])
	return t, frame[tagLen:]
}

// forwardTrunk forwards a trunk's batch as one batch for each tag in it.
func (w *worker) forwardTrunk(t *trunk, received []ring.Desc) {
	var (
		tags     [batchSize]tag
		untagged [batchSize]ring.Desc
		taken    [batchSize]bool
	)
	for i, d := range received {
		var frame []byte
		tags[i], frame = untag(t.rx.Bytes(d))
		d.Addr, d.Len = d.Addr+ring.Addr(int(d.Len)-len(frame)), uint32(len(frame))
		if untagged[i], taken[i] = d, t.inputs[tags[i].vlan()] == nil; taken[i] {
			t.first.tally.rxPackets.add(1)
			t.first.tally.drops[dropLinkDown].add(1)
		}
	}
	for first := range received {
		if taken[first] {
			continue
		}
		same := w.oneVLAN[:0]
		for i := first; i < len(received); i++ {
			if tags[i] == tags[first] {
				same, taken[i] = append(same, untagged[i]), true
			}
		}
		in := t.inputs[tags[first].vlan()]
		if in.table != w.table { // of another VRF
			w.plan.flush()
			w.table.Exit()
			w.begin(in.table)
		}
		w.priority = tags[first].priority()
		w.take(in, same)
	}
	w.priority = 0
}
