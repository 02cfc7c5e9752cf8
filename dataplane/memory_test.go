package dataplane_test

import (
	"bytes"
	"fmt"
	"slices"

	"ramify/dataplane"
	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
	"ramify/ring"
)

// A memoryPort is a port whose NIC the test plays.
type memoryPort struct {
	*port
	devices []*ring.Device
}

func memoryLink(iface mfib.Iface) dataplane.Link {
	return dataplane.Link{Name: fmt.Sprint("mem", iface), MAC: inet.MAC{2, 0xbb, 0, 0, 0, byte(iface)}, MTU: 1500, Up: true}
}

func (r *router) memory(iface mfib.Iface, queues int) *memoryPort {
	r.t.Helper()
	p := &memoryPort{port: &port{t: r.t, link: memoryLink(iface)}}
	var err error
	p.Port, p.devices, err = r.AttachMemory(iface, p.link, queues)
	check(r.t, err)
	return p
}

// memoryPair returns two ports, and routes from the first to the second.
func (r *router) memoryPair() (in, out *memoryPort) {
	r.t.Helper()
	r.route(0, 1)
	return r.memory(0, 1), r.memory(1, 1)
}

// deliver receives frames on the first queue, as fast as it has room.
func (p *memoryPort) deliver(frames ...[]byte) {
	p.t.Helper()
	for _, f := range frames {
		await(p.t, "room in the RX ring", func() bool { return p.devices[0].Deliver(f) })
	}
}

// drain transmits what the port has queued, and passes each frame to handle.
func (p *memoryPort) drain(handle func(frame []byte)) (n int) {
	for _, d := range p.devices {
		batch := d.Transmitted(1 << 20)
		for _, desc := range batch {
			handle(d.Bytes(desc))
		}
		d.Complete(batch)
		d.Take(len(batch))
		n += len(batch)
	}
	return n
}

var junk = bytes.Repeat([]byte{0xee}, 64)

func discard([]byte) {}

// take returns the frames that the port sends, once there are n or more.
func (p *memoryPort) take(n int) (frames [][]byte) {
	p.t.Helper()
	err := lab.Await("frames", func() bool {
		p.drain(func(f []byte) {
			frames = append(frames, slices.Clone(f))
			copy(f, junk) // the frame's next use must not rely on what it holds
		})
		return len(frames) >= n
	})
	if err != nil {
		p.t.Fatalf("%s sent %d frames, want %d; it dropped %v", p.link.Name, len(frames), n, p.drops())
	}
	return frames
}

// expect requires that these are the next frames that the port sends.
func (p *memoryPort) expect(want ...[]byte) {
	p.t.Helper()
	got := p.take(len(want))
	if len(got) != len(want) {
		p.t.Fatalf("%s sent %d frames, want %d", p.link.Name, len(got), len(want))
	}
	for i := range want {
		if !bytes.Equal(got[i], want[i]) {
			p.t.Fatalf("%s, frame %d:\n got %x\nwant %x", p.link.Name, i, got[i], want[i])
		}
	}
}

// copyOf returns a packet as it should leave the port.
func (p *port) copyOf(packet xdptest.Packet) []byte {
	packet.From, packet.To = p.link.MAC, inet.GroupMAC(packet.Group)
	packet.TTL--
	return packet.Frame()
}

func (p *port) update(change func(*dataplane.Link)) {
	p.t.Helper()
	if change(&p.link); !p.Update(p.link) {
		p.t.Fatalf("%s refused %+v", p.link.Name, p.link)
	}
}
