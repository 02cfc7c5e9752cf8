package dataplane

import (
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
)

// A filter chooses the frames of a packet socket. Those that end without a verdict
// are to come before another.
type filter []bpf.Instruction

// What a filter returns.
var (
	acceptFrame = bpf.RetConstant{Val: maxHeard}
	rejectFrame = bpf.RetConstant{Val: 0}
)

// onVLANs goes on with the frames of some VLANs. The kernel has their tags beside
// them, and shows those of a subinterface to its trunk's sockets too.
func onVLANs(vlans ...VLAN) filter {
	f := filter{
		bpf.LoadExtension{Num: bpf.ExtVLANTagPresent},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0, SkipTrue: 2},
		bpf.LoadExtension{Num: bpf.ExtVLANTag},
		bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: xdp.VLANs - 1},
	}
	for i, vlan := range vlans {
		f = append(f, bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: uint32(vlan), SkipTrue: 1}, bpf.Jump{Skip: uint32(2*(len(vlans)-i) - 1)})
	}
	return append(f, rejectFrame)
}

// notOurs goes on with all but the frames that the router itself sends.
var notOurs = filter{
	bpf.LoadExtension{Num: bpf.ExtType},
	bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.PACKET_OUTGOING, SkipTrue: 3},
	bpf.LoadExtension{Num: bpf.ExtMark},
	bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: inet.OwnMark, SkipTrue: 1},
	rejectFrame,
}

// outgoingOnly goes on with the frames that leave.
var outgoingOnly = filter{
	bpf.LoadExtension{Num: bpf.ExtType},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.PACKET_OUTGOING, SkipTrue: 1},
	rejectFrame,
}

// headerless returns the filter for packets that have no Ethernet header.
func (f filter) headerless() filter {
	f = slices.Clone(f)
	for i, in := range f {
		switch load, loads := in.(bpf.LoadAbsolute); {
		case !loads:
		case load.Off < etherLen:
			f[i] = bpf.LoadExtension{Num: bpf.ExtProto}
		default:
			f[i] = bpf.LoadAbsolute{Off: load.Off - etherLen, Size: load.Size}
		}
	}
	return f
}

func (f filter) attach(fd int) error {
	program, err := bpf.Assemble(f)
	if err != nil {
		return err
	}
	raw := make([]unix.SockFilter, len(program))
	for i, in := range program {
		raw[i] = unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K}
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(raw)), Filter: &raw[0]})
}

// routableFilter accepts the multicast data that may go a hop further.
var routableFilter = filter{
	/* 0 */ bpf.LoadAbsolute{Off: 12, Size: 2},
	/* 1 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: etherIPv4, SkipTrue: 7},
	/* 2 */ bpf.LoadAbsolute{Off: etherLen + 16, Size: 4},
	/* 3 */ bpf.JumpIf{Cond: bpf.JumpLessThan, Val: 0xe0000100, SkipTrue: 13},
	/* 4 */ bpf.JumpIf{Cond: bpf.JumpGreaterThan, Val: 0xefffffff, SkipTrue: 12},
	/* 5 */ bpf.LoadAbsolute{Off: etherLen + 9, Size: 1},
	/* 6 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(inet.IGMP), SkipTrue: 10},
	/* 7 */ bpf.LoadAbsolute{Off: etherLen + 8, Size: 1},
	/* 8 */ bpf.Jump{Skip: 6},
	/* 9 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: etherIPv6, SkipTrue: 7},
	/* 10 */ bpf.LoadAbsolute{Off: etherLen + 24, Size: 2},
	/* 11 */ bpf.JumpIf{Cond: bpf.JumpLessThan, Val: 0xff00, SkipTrue: 5},
	/* 12 */ bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0x0f},
	/* 13 */ bpf.JumpIf{Cond: bpf.JumpLessOrEqual, Val: 2, SkipTrue: 3}, // link-local scope
	/* 14 */ bpf.LoadAbsolute{Off: etherLen + 7, Size: 1},
	/* 15 */ bpf.JumpIf{Cond: bpf.JumpLessOrEqual, Val: 1, SkipTrue: 1},
	/* 16 */ acceptFrame,
	/* 17 */ rejectFrame,
}

// pimFilter accepts PIM to link-local groups, whole or in fragments, and UDP to the groups of Auto-RP.
var pimFilter = filter{
	/* 0 */ bpf.LoadAbsolute{Off: 12, Size: 2},
	/* 1 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: etherIPv4, SkipTrue: 8},
	/* 2 */ bpf.LoadAbsolute{Off: etherLen + 16, Size: 4},
	/* 3 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0xe000000d, SkipTrue: 4},
	/* 4 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0xe0000127, SkipTrue: 1},
	/* 5 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 0xe0000128, SkipTrue: 12},
	/* 6 */ bpf.LoadAbsolute{Off: etherLen + 9, Size: 1},
	/* 7 */ bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(inet.UDP), SkipTrue: 9, SkipFalse: 10},
	/* 8 */ bpf.LoadAbsolute{Off: etherLen + 9, Size: 1},
	/* 9 */ bpf.Jump{Skip: 6},
	/* 10 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: etherIPv6, SkipTrue: 7},
	/* 11 */ bpf.LoadAbsolute{Off: etherLen + 24, Size: 2},
	/* 12 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 0xff02, SkipTrue: 5},
	/* 13 */ bpf.LoadAbsolute{Off: etherLen + 6, Size: 1},
	/* 14 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.IPPROTO_FRAGMENT, SkipTrue: 1},
	/* 15 */ bpf.LoadAbsolute{Off: etherLen + ipv6Len, Size: 1},
	/* 16 */ bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: uint32(inet.PIM), SkipTrue: 1},
	/* 17 */ acceptFrame,
	/* 18 */ rejectFrame,
}

// membershipFilter accepts IGMP, and ICMPv6 with a hop limit of one.
var membershipFilter = filter{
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
