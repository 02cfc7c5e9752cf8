package dataplane

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"

	"golang.org/x/net/bpf"

	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/ring"
)

// ShareWithHost names the groups that this machine's own programs have joined on
// the link. XDP leaves their packets to the kernel, timestamps and all, and the
// workers get them from a packet socket. The thread must be in the link's namespace.
func (port *Port) ShareWithHost(groups []netip.Addr) error {
	if !port.attached() {
		return nil
	}
	// The socket stays when the last group goes, for the packets that are in it.
	if len(groups) > 0 && port.hostInput == nil {
		if err := port.nic.kind.shareWithHost(port); err != nil {
			return fmt.Errorf("%s: %w", port.link.Name, err)
		}
	}
	port.role.HostGroups = slices.SortedFunc(slices.Values(groups), netip.Addr.Compare)
	return port.steer()
}

// A hostInput leads from a packet socket to a worker's input. A nil one has nothing
// to collect or close.
type hostInput struct {
	from    *packetSocket
	socket  *ring.Socket
	refused atomic.Uint64
}

func (port *Port) openHostInput() error {
	rings := xdp.FramesFor(maxHeard, xdp.Native)
	rings.RX, rings.TX = 1024, rings.Span
	socket, device, err := ring.NewMemory(rings)
	if err != nil {
		return err
	}
	d, worker := &hostInput{socket: socket}, port.plane.workers[port.nic.owner(0)]
	d.from, err = hear(port.link.Index, routableFilter, func(frame []byte) {
		if !port.wantsAutoRP(frame) && !device.Deliver(frame) {
			d.refused.Add(1)
		}
		worker.wake()
	})
	if err != nil {
		return errors.Join(err, socket.Close())
	}
	port.hostInput = d
	port.plane.replan()
	return nil
}

// routableFilter accepts the multicast data that may go a hop further. None of
// it reaches the kernel but for the host's groups.
var routableFilter = []bpf.Instruction{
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

// collect adds the drops since the last call to a count.
func (d *hostInput) collect(drops *uint64) error {
	if d == nil {
		return nil
	}
	*drops += d.refused.Swap(0)
	return d.from.collect(drops)
}

func (d *hostInput) close() error {
	if d == nil {
		return nil
	}
	return errors.Join(d.from.close(), d.socket.Close())
}
