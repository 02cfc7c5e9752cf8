package dataplane

import (
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"ramify/internal/linux/memif"
	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/ring"
)

// A memifQueue is a worker's end of a client's rings of one number. It copies what
// arrives, since the client could change a header after its check.
type memifQueue struct {
	kind       *memifKind
	in, out    *memif.Queue // either may be nil
	staged     *ring.Device // has the copies that could not be written at once
	fromKernel *recordRing  // nil but in the first queue
	spare      int          // slots of out that data leaves to the kernel's frames

	room    []byte
	used    int
	longest int
	batch   []ring.Desc
	take    func([]byte)
	frames  [batchSize][]byte
}

func (k *memifKind) newQueue(n int, staged *ring.Device) *memifQueue {
	q := &memifQueue{kind: k, staged: staged, longest: k.rings.Longest(), batch: make([]ring.Desc, 0, batchSize)}
	q.room, q.take = make([]byte, batchSize*(q.longest+len(ring.Head{}))), q.copyIn
	depth := 1
	if n < len(k.client.Readers) {
		q.in, depth = k.client.Readers[n], k.client.Readers[n].Size()
	}
	if n < len(k.client.Writers) {
		q.out, q.spare = k.client.Writers[n], k.client.Writers[n].Size()/64
	}
	staged.Supply(q.room, depth, q.receive)
	staged.OnFlush(q.transmit)
	return q
}

// receive returns the data among the next frames, and gives the rest to the kernel.
func (q *memifQueue) receive(n int) (data []ring.Desc, more bool) {
	if q.fromKernel != nil {
		q.sendKernelFrames()
	}
	if q.in == nil {
		return nil, false
	}
	q.batch, q.used = q.batch[:0], 0
	more = q.in.Read(n, q.take) == n
	data, roles := q.batch[:0], q.kind.roles.Load()
	for _, d := range q.batch {
		frame := q.room[d.Addr:][:d.Len]
		if kept := roles.data(frame); kept > 0 {
			data = append(data, ring.Desc{Addr: d.Addr + ring.Addr(len(frame)-kept), Len: uint32(kept)})
		} else {
			q.kind.server.Tap.Deliver(frame)
		}
	}
	return data, more
}

func (q *memifQueue) copyIn(frame []byte) {
	if len(frame) > q.longest {
		q.kind.tooLong.Add(1)
		return
	}
	const line = len(ring.Head{})
	copy(q.room[q.used:], frame)
	q.batch = append(q.batch, ring.Desc{Addr: ring.Addr(q.used), Len: uint32(len(frame))})
	q.used += (len(frame) + line - 1) &^ (line - 1)
}

func (q *memifQueue) sendKernelFrames() {
	for range batchSize {
		if q.frames[0] = q.fromKernel.peek(); q.frames[0] == nil || q.out.Write(q.frames[:1], 0) == 0 {
			return
		}
		q.fromKernel.release(q.frames[0])
	}
}

// write sends some packets of a batch from an address, straight into the client's
// memory. It returns how many there was room for, and their size.
func (q *memifQueue) write(b *batch, packets []uint8, from inet.MAC) (sent, bytes int) {
	frames := q.frames[:len(packets)]
	for n, i := range packets {
		frames[n] = b.frame(i % batchSize)
		*(*inet.MAC)(frames[n][6:]) = from
	}
	sent = q.out.Write(frames, q.spare)
	for _, frame := range frames[:sent] {
		bytes += len(frame)
	}
	return sent, bytes
}

// transmit sends the staged frames, as far as there is room. The rest wait.
func (q *memifQueue) transmit() (dropped int) {
	for more := q.out != nil; more; {
		batch := q.staged.Transmitted(batchSize)
		for i, d := range batch {
			q.frames[i] = q.staged.Bytes(d)
		}
		if len(batch) > 0 {
			batch = batch[:q.out.Write(q.frames[:len(batch)], q.spare)]
		}
		if more = len(batch) > 0; more {
			q.staged.Complete(batch)
			q.staged.Take(len(batch))
		}
	}
	return 0
}

// listen prepares for a sleep, and reports whether that should be short.
func (q *memifQueue) listen() (short bool) { return q.in != nil && q.in.Listen() }

// restless reports whether frames may wait that no signal will announce.
func (q *memifQueue) restless() bool {
	return q.used > 0 || q.fromKernel != nil && q.fromKernel.peek() != nil
}

// memifRoles stand in for the XDP program.
type memifRoles struct {
	untagged *memifRole
	byVLAN   map[VLAN]*memifRole
}

type memifRole struct {
	xdp.Role
	port  *Port
	plain bool // the kernel wants none of its data
}

// data returns zero for a frame that is the kernel's, and otherwise the length of its
// end that is the workers'. That lacks a tag which has only a priority.
func (r *memifRoles) data(frame []byte) int {
	if len(frame) < etherLen+tagLen+ipv4Len {
		return 0
	}
	role, typed := r.untagged, frame[tagAt:]
	tagged := be.Uint16(typed) == etherVLAN
	if tagged {
		role, typed = r.byVLAN[tag(be.Uint16(typed[2:])).vlan()], typed[tagLen:]
	}
	if role == nil || !isRoutable(be.Uint16(typed), typed[2:]) || !role.plain && role.leavesToKernel(frame, typed[2:]) {
		return 0
	}
	if tagged && role == r.untagged {
		_, frame = untag(frame)
	}
	return len(frame)
}

func isRoutable(etherType uint16, ip []byte) bool {
	const linkLocalScope = 2
	switch {
	case etherType == etherIPv4:
		group := be.Uint32(ip[16:])
		return group>>28 == 0xe && group>>8 != 0xe00000 && inet.Protocol(ip[9]) != inet.IGMP
	case etherType != etherIPv6 || len(ip) < ipv6Len || ip[24] != 0xff || ip[25]&0x0f <= linkLocalScope:
		return false
	}
	protocol := ip[6]
	if protocol == unix.IPPROTO_HOPOPTS && len(ip) > ipv6Len {
		protocol = ip[ipv6Len]
	}
	return inet.Protocol(protocol) != inet.ICMPv6 || ip[7] != 1 // MLD may be sent to the group itself
}

func (r *memifRole) leavesToKernel(frame, packet []byte) bool {
	if len(packet) < familyOf(packet).HeaderLen() {
		return false
	}
	_, group := inet.Addresses(packet, familyOf(packet))
	_, joined := slices.BinarySearchFunc(r.HostGroups, group, netip.Addr.Compare)
	return r.Shared || joined || slices.Contains(r.HostMACs, inet.MAC(frame)) || r.port.wantsAutoRP(frame[len(frame)-len(packet)-etherLen:])
}
