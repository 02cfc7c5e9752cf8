package pim_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

const joinedInFragments = 100

// fragments returns a Join of many groups in pieces.
func (p peer) fragments(id uint32, size int) (pieces []pim.Packet) {
	var groups []netip.Addr
	for n := range joinedInFragments {
		groups = append(groups, p.rig.group(1+n))
	}
	whole := p.packet(p.rig.starG(p.self().addr, groups...))
	for bytes := range slices.Chunk(whole.Payload, size) {
		piece, offset := whole, len(pieces)*size
		piece.Payload, piece.Fragment = bytes, pim.Fragment{ID: id, Offset: offset, More: offset+size < len(whole.Payload)}
		pieces = append(pieces, piece)
	}
	return pieces
}

func (r *rig) joinedGroups() (n int) {
	for _, k := range r.Keys() {
		if route, _ := r.Route(k); len(route.Downstream) > 0 {
			n++
		}
	}
	return n
}

func TestFragmentsOfAJoin(t *testing.T) {
	for name, c := range map[string]struct {
		change  func(*rig, []pim.Packet) []pim.Packet
		refused bool
	}{
		"in order":    {change: func(_ *rig, all []pim.Packet) []pim.Packet { return all }},
		"backwards":   {change: func(_ *rig, all []pim.Packet) []pim.Packet { slices.Reverse(all); return all }},
		"one lost":    {func(_ *rig, all []pim.Packet) []pim.Packet { return all[1:] }, true},
		"overlapping": {func(_ *rig, all []pim.Packet) []pim.Packet { all[1].Fragment.Offset -= 8; return all }, true},
		"too slow": {func(r *rig, all []pim.Packet) []pim.Packet {
			r.receive(all[0])
			r.wait(3 * time.Second)
			return all[1:]
		}, true},
		"too many":     {func(r *rig, _ []pim.Packet) []pim.Packet { return r.peer("lan", 1).fragments(7, 8) }, true},
		"a stranger's": {func(r *rig, _ []pim.Packet) []pim.Packet { return r.peer("lan", 2).fragments(7, 512) }, true},
	} {
		t.Run(name, func(t *testing.T) {
			inBothFamilies(t, func(r *rig) {
				r.startBelowDF()
				for _, p := range c.change(r, r.peer("lan", 1).hello().fragments(7, 512)) {
					r.receive(p)
				}
				r.wait(3 * time.Second)
				joined, refused := r.joinedGroups(), r.Messages(r.iface("lan")).Refused["fragmented"]
				if c.refused && (joined > 0 || refused == 0) || !c.refused && (joined != joinedInFragments || refused > 0) {
					r.t.Errorf("%d groups are joined, and %d fragments refused", joined, refused)
				}
			})
		})
	}
}

// Each four bytes are a fragment: its sender and id, offset, length, and whether more follow.
func FuzzFragments(f *testing.F) {
	f.Add([]byte{0, 0, 8, 1, 0, 1, 8, 0})
	f.Add([]byte{0, 255, 255, 0, 1, 3, 9, 1, 2, 0, 0, 1, 3, 1, 1, 1, 4, 1, 1, 1, 0x14, 1, 1, 1})
	f.Fuzz(func(t *testing.T, script []byte) {
		r := newRig(t, inet.IPv4)
		r.startBelowDF()
		for b := range slices.Chunk(script[:len(script)&^3], 4) {
			p := r.peer("lan", 1+int(b[0]%6)).hello().packet(helloWith(1))
			p.Payload, p.Fragment = make([]byte, b[2]), pim.Fragment{ID: uint32(b[0] >> 4), Offset: 8 * int(b[1]) << (b[3] >> 5), More: b[3]&1 != 0}
			r.receive(p)
		}
		for _, p := range r.peer("lan", 1).hello().fragments(99, 512) {
			r.receive(p)
		}
		if r.wait(5 * time.Second); r.joinedGroups() != joinedInFragments {
			t.Errorf("after those, a whole Join made %d groups", r.joinedGroups())
		}
	})
}
