package sparse

import (
	"hash/crc32"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/clock"
)

const (
	handoverTime = 500 * time.Millisecond
	// maxStragglerBytes bounds what all the handovers of a mode keep.
	maxStragglerBytes = 16 << 20
)

// A handover saves the packets that a move to the source tree has overtaken.
//
// By 4.2, once the SPT bit is set, what is still on its way down the shared tree
// or in Registers is dropped. Instead these stragglers are kept for a moment,
// and the old way is left open. When one of them is a packet that the control
// plane has also seen on the source tree, those before it cannot have been
// delivered by either way, and are sent on. The rest are copies.
type handover struct {
	source *source
	timer  clock.Timer

	// doubtful is how many more of the source tree's first packets the shared
	// tree may have delivered before the move: as many as it counted meanwhile.
	doubtful   uint64
	firsts     []first
	stragglers []straggler
}

// A first is one of the source tree's first packets, whose copy is awaited.
type first struct {
	print     uint32
	delivered bool
}

type straggler struct {
	print  uint32
	packet []byte
}

// fingerprint leaves out what differs from path to path.
func fingerprint(packet []byte) uint32 {
	if packet[0]>>4 == 6 {
		return crc32.ChecksumIEEE(packet[inet.IPv6.HeaderLen():])
	}
	idAndOffset := crc32.ChecksumIEEE(packet[4:8])
	return crc32.Update(idAndOffset, crc32.IEEETable, packet[inet.IPv4.HeaderLen():])
}

// setSPTBit is for a packet that has arrived on the source tree.
func (s *source) setSPTBit() {
	if s.leavesSharedTree() {
		s.endHandover()
		h := &handover{source: s}
		if s.awaiting && s.iif != s.path.Link {
			h.doubtful = s.sinceMark()
		}
		h.timer.Init(s.group.m.Clock, h.finish)
		h.timer.Set(handoverTime)
		s.handover = h
	}
	s.sptBit = true
}

// leavesSharedTree reports whether setting the SPT bit would stop a delivery
// from another link, or at the RP from Registers.
func (s *source) leavesSharedTree() bool {
	toRP := &s.group.view.toRP
	return s.awaitsSPT() && !s.direct() && !s.inheritedOlistRPT().Empty() &&
		(toRP.Local && s.kat.Running() || toRP.Link != nil && toRP.Link != s.path.Link)
}

// fromSourceTree takes a packet that was held or punted there, and reports
// whether the shared tree's interfaces are to get it now.
func (h *handover) fromSourceTree(packet []byte) (deliver bool) {
	if deliver = h.doubtful == 0; !deliver {
		h.doubtful--
	}
	if len(h.firsts) < mfib.MaxHeld {
		h.firsts = append(h.firsts, first{fingerprint(packet), deliver})
		h.match()
	}
	return deliver
}

// fromSharedTree takes a straggler, and reports whether it has been kept or sent.
func (h *handover) fromSharedTree(packet []byte) bool {
	m := h.source.group.m
	if len(h.stragglers) >= mfib.MaxHeld || m.stragglerBytes+len(packet) > maxStragglerBytes {
		return false
	}
	m.stragglerBytes += len(packet)
	h.stragglers = append(h.stragglers, straggler{fingerprint(packet), slices.Clone(packet)})
	h.match()
	return true
}

// match looks for a packet that has come both ways.
func (h *handover) match() {
	s := h.source
	for i, late := range h.stragglers {
		j := slices.IndexFunc(h.firsts, func(f first) bool { return f.print == late.print })
		if j < 0 {
			continue
		}
		missed := h.stragglers[:i+1]
		if h.firsts[j].delivered {
			missed = missed[:i]
		}
		if out := s.inheritedOlistRPT().Minus(only(s.path.Link)).Minus(only(s.group.view.toRP.Link)); !out.Empty() {
			for _, p := range missed {
				s.group.m.Forward(out, p.packet)
			}
		}
		h.discard(i + 1)
		if h.firsts = h.firsts[j+1:]; s.group.view.toRP.Local {
			h.finish() // the workers have forwarded all from this one on
		}
		return
	}
}

// discard forgets the oldest stragglers.
func (h *handover) discard(n int) {
	for _, p := range h.stragglers[:n] {
		h.source.group.m.stragglerBytes -= len(p.packet)
	}
	h.stragglers = h.stragglers[n:]
}

func (h *handover) finish() {
	h.source.endHandover()
	h.source.update()
}

func (s *source) endHandover() {
	if h := s.handover; h != nil {
		h.timer.Stop()
		h.discard(len(h.stragglers))
		s.handover = nil
	}
}
