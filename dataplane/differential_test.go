package dataplane_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket/layers"

	"ramify/dataplane"
	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

// twins are two routers that get the same tables and packets. Only the second has offload.
type twins struct {
	*rand.Rand
	t     *testing.T
	stars [2]*star
	heard [2][]*lab.Capture
	keys  []mfib.Key
	flows []twinFlow
	sent  uint64
}

type twinFlow struct {
	packet
	on int
}

const (
	twinWires = 4
	twinVLAN  = 7 // on the first wire, as one more port
)

func TestXDPAndTheWorkersGiveTheSameBytesAndCounters(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := newTwins(t, seed)
			for range 12 {
				for range 1 + w.IntN(4) {
					w.change()
				}
				w.send(100) // at once, so that a stale verdict would show
				for range 3 {
					time.Sleep(15 * time.Millisecond)
					w.stars[1].tend()
					w.send(100)
				}
				w.compare()
			}
			var offloaded uint64
			for _, p := range w.stars[1].ports {
				offloaded += p.counters().Offloaded
			}
			if t.Logf("%d of %d packets were offloaded", offloaded, w.sent); offloaded < w.sent/20 {
				t.Error("that is too few to tell")
			}
		})
	}
}

func newTwins(t *testing.T, seed uint64) *twins {
	w := &twins{Rand: rand.New(rand.NewPCG(seed, 0)), t: t}
	for i := range w.stars {
		s := newStar(t, dataplane.Options{Offload: i == 1, Event: func(dataplane.Event) bool { return true }}, twinWires)
		for _, host := range s.hosts {
			heard, err := host.Capture()
			check(t, err)
			w.heard[i] = append(w.heard[i], heard)
		}
		trunk := newTrunk(t, &network{router: s.router, node: s.node, source: s.hosts[0]})
		s.ports, w.stars[i] = append(s.ports, trunk.vlan(twinWires, twinVLAN)), s
		s.route(0, 1, 2)
	}
	for f := range inet.Family(inet.Families) {
		w.keys = append(w.keys, mfib.Key{Groups: allGroups[f]})
		for n := range 10 {
			p := xdptest.To(labtest.Group(f, 0x800000+n/2).String())
			for range n % 2 {
				p.Source = p.Source.Next()
			}
			p.TTL = uint8(2 + w.IntN(3)*w.IntN(127))
			w.flows = append(w.flows, twinFlow{p, w.IntN(2) * w.IntN(twinWires+1)})
			w.keys = append(w.keys, mfib.GroupKey(p.Source, p.Group), mfib.GroupKey(netip.Addr{}, p.Group),
				mfib.Key{Groups: netip.PrefixFrom(p.Group, p.Group.BitLen()-1).Masked()})
		}
	}
	for range 15 {
		w.change()
	}
	return w
}

// some returns a set that has each wire with a chance, and the VLAN seldom unless that is high.
func (w *twins) some(chance float64) (s mfib.Set) {
	for iface := range mfib.Iface(twinWires + 1) {
		if w.Float64() < chance && (iface < twinWires || w.Float64() < chance*chance*chance) {
			s = s.With(iface)
		}
	}
	return s
}

// change makes one random change in both routers.
func (w *twins) change() {
	key, at, flow := w.keys[w.IntN(len(w.keys))], w.IntN(twinWires), w.flows[w.IntN(len(w.flows))]
	route := mfib.Route{Accept: w.some(0.9), Out: w.some(0.5), Tree: mfib.TreeID(w.IntN(3)), Punt: w.IntN(12) == 0, Watch: w.some(0.05)}
	tree := mfib.Tree{RPF: mfib.SetOf(mfib.Iface(at)), DF: w.some(0.6)}
	boundary := []dataplane.Boundary{{}, {}, {TTLThreshold: flow.TTL}, {TTLThreshold: flow.TTL - 1}, {Groups: []netip.Prefix{key.Groups}}}[w.IntN(5)]
	kind, mtu, virtual := w.IntN(10), []int{1500, 1280}[w.IntN(2)], w.IntN(3) > 0
	for _, s := range w.stars {
		switch kind {
		case 0:
			s.table.Delete(key)
		case 1, 2:
			s.table.SetTree(mfib.TreeID(kind), tree)
		case 3:
			s.ports[at].SetBoundary(boundary)
		case 4:
			check(w.t, s.node.Do(func() error {
				s.ports[at].update(func(l *dataplane.Link) { l.MTU, l.Virtual, l.MAC[1] = mtu, virtual, l.MAC[1]+1 })
				return nil
			}))
		default:
			check(w.t, s.table.Set(key, route))
		}
	}
}

// frame returns a packet of a flow, of any size, and often odd or damaged.
func (w *twins) frame(f twinFlow) []byte {
	p := f.Numbered(int(w.sent), 4+w.IntN([]int{30, 300, 1390}[w.IntN(3)]))
	p.ID = uint16(w.Uint32())
	switch w.IntN(16) {
	case 0:
		p.Options, p.Extensions = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}, []layers.IPProtocol{layers.IPProtocolIPv6Destination}
	case 1:
		p.Flags = layers.IPv4Flag(w.IntN(4))
	case 2:
		p.Protocol = 113
	case 3:
		p.To = inet.MAC{byte(w.IntN(4)), 9, 9, 9, 9, 9}
	case 4:
		p.TTL = uint8(w.IntN(2))
	}
	frame := p.Frame()
	switch w.IntN(12) {
	case 0, 1, 2:
		if p.Protocol == inet.UDP && p.Flags&layers.IPv4MoreFragments == 0 && p.Options == nil {
			frame = withChecksum(frame, p, unfinished(p))
		}
	case 3: // a trailer
		for range min(w.IntN(300), 1510-len(frame)) {
			frame = append(frame, 0xee)
		}
	case 4:
		frame = frame[:max(len(frame)-1-w.IntN(20), 18+inet.FamilyOf(p.Group).HeaderLen())]
	case 5: // its version, lengths or checksum
		frame[14+[]int{0, 2, 3, 4, 5, 10}[w.IntN(6)]] ^= 1 << w.IntN(8)
	}
	if f.on == twinWires || w.IntN(20) == 0 {
		frame = slices.Insert(frame, 12, 0x81, 0, 0x20, byte(f.on/twinWires*twinVLAN))
	}
	return frame
}

// send gives both routers the same packets, and waits until they have judged them.
func (w *twins) send(packets int) {
	for range packets {
		f := w.flows[w.IntN(len(w.flows))]
		frame := w.frame(f)
		for _, s := range w.stars {
			check(w.t, s.hosts[f.on%twinWires].Inject(frame))
		}
		if w.sent++; w.sent%5 == 0 {
			time.Sleep(100 * time.Microsecond) // a worker offers one flow of a batch
		}
	}
	for _, s := range w.stars {
		s.Drain(mfib.SetOf(0, 1, 2, 3, twinWires))
		await(w.t, "all packets to be judged", func() bool {
			var received uint64
			for _, p := range s.ports {
				received += p.counters().RXPackets
			}
			return received == w.sent
		})
		s.Barrier()
	}
}

// routedIn returns the frames that are not the kernel's own, in an order of their own.
func routedIn(frames []lab.Frame) (routed []string) {
	for _, f := range frames {
		if f.Bytes[0] == 1 && f.Bytes[3]&0x7f != 0 || f.Bytes[0] == 0x33 && f.Bytes[2] == 0 && f.Bytes[3] != 0 {
			routed = append(routed, string(f.Bytes))
		}
	}
	slices.Sort(routed)
	return routed
}

func (w *twins) compare() {
	workers, xdp := w.stars[0], w.stars[1]
	for i, p := range workers.ports {
		want, got := p.counters(), xdp.ports[i].counters()
		if got.Offloaded = 0; !reflect.DeepEqual(got, want) {
			w.t.Fatalf("%s counts\n%+v with offload, and\n%+v without", p.link.Name, got, want)
		}
	}
	for _, k := range w.keys {
		if want, got := workers.table.Usage(k), xdp.table.Usage(k); got != want {
			w.t.Fatalf("%v has %+v with offload, and %+v without", k, got, want)
		}
	}
	for i := range twinWires {
		copies := workers.ports[i].counters().TXPackets
		if i == 0 {
			copies += workers.ports[twinWires].counters().TXPackets
		}
		var frames [2][]string
		if lab.Await("the copies", func() bool {
			frames[0], frames[1] = routedIn(w.heard[0][i].Frames()), routedIn(w.heard[1][i].Frames())
			return min(len(frames[0]), len(frames[1])) >= int(copies)
		}) != nil || len(frames[0]) != len(frames[1]) {
			w.t.Fatalf("of %d copies on wire %d, %d came with offload and %d without", copies, i, len(frames[1]), len(frames[0]))
		}
		for n, want := range frames[0] {
			if frames[1][n] != want {
				w.t.Fatalf("wire %d has\n%x with offload, and\n%x without", i, frames[1][n], want)
			}
		}
	}
}
