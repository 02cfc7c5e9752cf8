package sparse

import (
	"slices"
	"time"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/tib"
)

const (
	handoverTime = 500 * time.Millisecond
	// maxStragglerBytes bounds what all the handovers of a mode keep.
	maxStragglerBytes = 16 << 20
	// maxStragglers keeps one flow from taking it all.
	maxStragglers = 2048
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
	log        *tib.LinkLog // of the link that they came in on
	// caughtUp says that the source tree came from behind. The next Register is
	// then a copy, unless the first was mistaken for an earlier packet like it.
	caughtUp bool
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

// fromRegisters is what an RP knows of the packets that it has decapsulated while
// it waits for the source tree, which may bring some of them again.
type fromRegisters struct {
	decapsulated history
	lagEnds      clock.Time // until then the source tree is known to lag, and Registers wait for it
}

// leavesRegisters is leavesSharedTree at the RP.
func (s *source) leavesRegisters() bool { return s.group.view.toRP.Local && s.leavesSharedTree() }

// lagging reports whether the source tree has yet to catch up with the Registers.
func (s *source) lagging() bool { return s.group.m.Clock.Now() < s.lagEnds }

// moveToSourceTree is for a packet that has arrived there; nil for a Notice. It
// sets the SPT bit, unless the workers would then repeat what Registers brought.
func (s *source) moveToSourceTree(packet []byte) {
	if !s.leavesSharedTree() {
		s.sptBit = true
		return
	}
	m, h := s.group.m, &handover{source: s}
	if packet != nil && s.group.view.toRP.Local {
		i := s.decapsulated.find(packet)
		if s.decapsulated = s.decapsulated[i+1:]; i >= 0 && len(s.decapsulated) > 0 {
			s.lagEnds = m.Clock.Now().Add(handoverTime)
			return
		}
		if h.caughtUp = i >= 0; h.caughtUp {
			h.doubtful = 1
		}
	}
	counted := s.awaiting && s.iif != s.path.Link
	s.endHandover()
	h.timer.InitEntry(m.Clock, h.finish)
	h.timer.Set(handoverTime)
	s.handover, s.sptBit = h, true
	if counted { // the count is final only once the workers have left the shared tree
		s.update()
		m.FIB.Sync()
		h.doubtful = s.sinceMark()
	}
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
		h.match(0)
	}
	return deliver
}

// fromSharedTree takes a straggler, and reports whether it has been kept or sent.
func (h *handover) fromSharedTree(log *tib.LinkLog, packet []byte) bool {
	m := h.source.group.m
	if len(h.stragglers) >= maxStragglers || m.stragglerBytes+len(packet) > maxStragglerBytes {
		return false
	}
	m.stragglerBytes += len(packet)
	h.log, h.stragglers = log, append(h.stragglers, straggler{fingerprint(packet), slices.Clone(packet)})
	if h.match(len(h.stragglers) - 1); h.caughtUp && h.source.handover == h {
		h.finish()
	}
	return true
}

// match looks for a packet that has come both ways, among the stragglers from some one on.
func (h *handover) match(from int) {
	s := h.source
	for i := from; i < len(h.stragglers); i++ {
		j := slices.IndexFunc(h.firsts, func(f first) bool { return f.print == h.stragglers[i].print })
		if j < 0 {
			continue
		}
		missed := h.stragglers[:i+1]
		if h.firsts[j].delivered {
			missed = missed[:i]
			h.log.Refused[tib.Overtaken]++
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
		if h.timer.Stop(); len(h.stragglers) > 0 {
			h.log.Refused[tib.Overtaken] += uint64(len(h.stragglers))
		}
		h.discard(len(h.stragglers))
		s.handover = nil
	}
}
