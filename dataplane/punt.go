package dataplane

import (
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// startPunting reads PIM from each queue's priority socket, off the workers' threads.
func (k *xdpKind) startPunting() {
	for queue, s := range k.sockets {
		owner := k.plane.workers[k.owner(queue)]
		s.Priority().Resume()
		k.punters.Go(func() {
			for s.Priority().Read(k.punt) == nil {
				owner.wake() // to recycle the frames
			}
		})
	}
}

func (n *nic) punt(frame []byte) {
	vlan, frame := untag(frame)
	if port := (*n.puntTo.Load())[vlan]; port != nil {
		port.punt(frame)
	}
}

func (port *Port) punt(frame []byte) {
	if t := port.plane.trace.Load(); t != nil {
		if p := t.choose(Punted, port.iface, frame); p != nil {
			t.report(p)
		}
	}
	port.plane.options.Punt(port.iface, frame)
}

func (k *xdpKind) stopPunting() {
	for _, s := range k.sockets {
		s.Priority().Interrupt()
	}
	k.punters.Wait()
}

// hearPIM stands in for the priority sockets in generic mode. There several CPUs
// may receive on one queue, and a kernel without the fix for CVE-2025-37920
// (Linux 6.15) lets them race for the frames that its two sockets share.
func (port *Port) hearPIM() (err error) {
	port.pim, err = hear(port.link.Index, pimFilter, func(frame []byte) {
		if frame[etherLen]>>4 == 6 || inet.Protocol(frame[etherLen+9]) == inet.PIM || port.wantsAutoRP(frame) {
			port.punt(frame)
		}
	})
	return err
}

// pimFilter accepts PIM to link-local groups, and UDP to the groups of Auto-RP.
var pimFilter = []bpf.Instruction{
	/* 0 */ bpf.LoadAbsolute{Off: 12, Size: 2},
	/* 1 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: etherIPv4, SkipTrue: 8},
	/* 2 */ bpf.LoadAbsolute{Off: etherLen + 16, Size: 4},
	/* 3 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0xe000000d, SkipTrue: 4},
	/* 4 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0xe0000127, SkipTrue: 1},
	/* 5 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 0xe0000128, SkipTrue: 10},
	/* 6 */ bpf.LoadAbsolute{Off: etherLen + 9, Size: 1},
	/* 7 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(inet.UDP), SkipTrue: 7, SkipFalse: 8},
	/* 8 */ bpf.LoadAbsolute{Off: etherLen + 9, Size: 1},
	/* 9 */ bpf.Jump{Skip: 4},
	/* 10 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: etherIPv6, SkipTrue: 5},
	/* 11 */ bpf.LoadAbsolute{Off: etherLen + 24, Size: 2},
	/* 12 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 0xff02, SkipTrue: 3},
	/* 13 */ bpf.LoadAbsolute{Off: etherLen + 6, Size: 1},
	/* 14 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: uint32(inet.PIM), SkipTrue: 1},
	/* 15 */ acceptFrame,
	/* 16 */ rejectFrame,
}

// hearMembership reads IGMP and MLD from a packet socket, because the host's
// stack needs them too and XDP cannot clone.
func (port *Port) hearMembership() (err error) {
	port.membership, err = hear(port.link.Index, membershipFilter, func(frame []byte) { port.plane.options.Punt(port.iface, frame) })
	return err
}

// membershipFilter accepts IGMP, and ICMPv6 with a hop limit of one.
var membershipFilter = []bpf.Instruction{
	/* 0 */ bpf.LoadAbsolute{Off: 12, Size: 2},
	/* 1 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: etherIPv4, SkipTrue: 2},
	/* 2 */ bpf.LoadAbsolute{Off: etherLen + 9, Size: 1},
	/* 3 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(inet.IGMP), SkipTrue: 8, SkipFalse: 9},
	/* 4 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: etherIPv6, SkipTrue: 8},
	/* 5 */ bpf.LoadAbsolute{Off: etherLen + 7, Size: 1},
	/* 6 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 1, SkipTrue: 6},
	/* 7 */ bpf.LoadAbsolute{Off: etherLen + 6, Size: 1},
	/* 8 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(inet.ICMPv6), SkipTrue: 3},
	/* 9 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.IPPROTO_HOPOPTS, SkipTrue: 3},
	/* 10 */ bpf.LoadAbsolute{Off: etherLen + ipv6Len, Size: 1},
	/* 11 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: uint32(inet.ICMPv6), SkipTrue: 1},
	/* 12 */ acceptFrame,
	/* 13 */ rejectFrame,
}
