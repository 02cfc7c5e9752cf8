package dataplane_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/google/gopacket/layers"

	"ramify/dataplane"
	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

// The ports of a fuzzRouter. The first three receive.
const (
	fuzzVirtual mfib.Iface = iota // finishes checksums, and leads to the RP
	fuzzJumbo
	fuzzTagged
	fuzzNarrow
	fuzzDown
	fuzzPorts

	fuzzVLAN = 100
)

var (
	fuzzPlain    = []netip.Prefix{netip.MustParsePrefix("239.0.0.0/8"), netip.MustParsePrefix("ff05::/16")}
	fuzzUMP      = netip.MustParsePrefix("238.0.0.0/8")
	fuzzUpstream = netip.MustParseAddr("10.0.0.1")
	fuzzDR       = mfib.SetOf(fuzzVirtual, fuzzJumbo)
)

func fuzzOwn(on mfib.Iface) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, byte(on), 254}), 24)
}

// A fuzzRouter is a real worker that runs only when it is polled.
type fuzzRouter struct {
	ports [fuzzPorts]memoryPort
	poll  func() int
}

func newFuzzRouter(f *testing.F) *fuzzRouter {
	f.Helper()
	table, err := mfib.New(8)
	check(f, err)
	plane, err := dataplane.New(table, dataplane.Options{})
	check(f, err)
	f.Cleanup(func() {
		check(f, plane.Close())
		check(f, table.Close())
	})
	r, tree := &fuzzRouter{}, &mfib.UMP{Next: fuzzUpstream, NextMAC: nextMAC}
	var all mfib.Set
	for i := range fuzzPorts {
		link := memoryLink(i)
		link.MTU, link.Virtual, link.Up = [fuzzPorts]int{1500, 9000, 4000, 296, 1500}[i], i == fuzzVirtual, i != fuzzDown
		if i == fuzzTagged {
			link.VLAN, link.Trunk.MTU = fuzzVLAN, link.MTU
		}
		p := &r.ports[i]
		p.port = &port{link: link}
		p.Port, p.devices, err = plane.AttachMemory(i, link, 1)
		check(f, err)
		all, tree.Addresses = all.With(i), append(tree.Addresses, []netip.Prefix{fuzzOwn(i)})
	}
	for _, groups := range fuzzPlain {
		check(f, table.Set(mfib.Key{Groups: groups}, mfib.Route{Accept: all, Out: all}))
	}
	table.SetTree(umpTree, mfib.Tree{RPF: mfib.SetOf(fuzzVirtual), DF: fuzzDR, UMP: tree})
	check(f, table.Set(mfib.Key{Groups: fuzzUMP}, mfib.Route{Tree: umpTree, Accept: mfib.SetOf(fuzzVirtual), Out: all.Without(fuzzVirtual)}))
	r.poll = plane.TakeOver()
	return r
}

// A fate is what one port made of a batch.
type fate struct {
	sent                        [][]byte
	received, dropped, finished int
}

// run has the worker take some frames as one batch.
func (r *fuzzRouter) run(t *testing.T, in mfib.Iface, frames ...[]byte) (fates [fuzzPorts]fate) {
	t.Helper()
	var counted [fuzzPorts]int
	count := func(sign int) {
		for i := range r.ports {
			r.ports[i].t = t
			c, f := r.ports[i].counters(), &fates[i]
			f.received += sign * int(c.RXPackets)
			f.finished += sign * int(c.Checksums)
			f.dropped += sign * r.ports[i].dropped()
			counted[i] += sign * int(c.TXPackets)
		}
	}
	count(-1)
	for _, frame := range frames {
		if !r.ports[in].devices[0].Deliver(frame) {
			t.Fatalf("the RX ring has no room for %d bytes", len(frame))
		}
	}
	r.poll()
	count(1)
	for i := range r.ports {
		f := &fates[i]
		for range 2 { // a batch stops at the ring's end
			r.ports[i].drain(func(frame []byte) {
				f.sent = append(f.sent, slices.Clone(frame))
				copy(frame, junk)
			})
		}
		if len(f.sent) != counted[i] {
			t.Fatalf("port %d sent %d frames and counted %d", i, len(f.sent), counted[i])
		}
	}
	if r.poll() != 0 || fates[in].received != len(frames) {
		t.Fatalf("one visit took %d of %d frames", fates[in].received, len(frames))
	}
	return fates
}

// admitted returns the packet of a frame as it should go on, or nil.
func (r *fuzzRouter) admitted(in mfib.Iface, frame []byte) []byte {
	if in == fuzzTagged {
		if len(frame) < 16 || binary.BigEndian.Uint32(frame[12:])&^0xf000 != 0x8100<<16|fuzzVLAN {
			return nil
		}
		frame = slices.Concat(frame[:12], frame[16:])
	}
	if len(frame) <= 14 || frame[0]&1 == 0 && inet.MAC(frame) != r.ports[in].link.MAC {
		return nil
	}
	next := inet.Hop(frame[14:])
	const longestTrailer = 256 // a longer one may be another frame
	if next == nil || binary.BigEndian.Uint16(frame[12:]) != etherType(next) || len(frame)-14-len(next) > longestTrailer {
		return nil
	}
	// The workers also refuse the reserved blocks that netip takes for unicast.
	if next[0]>>4 == 4 && (next[12] == 0 || next[12] >= 240) || next[0]>>4 == 6 && binary.BigEndian.Uint64(next[8:]) == 0 {
		return nil
	}
	return next
}

func etherType(ip []byte) uint16 { return map[byte]uint16{4: 0x0800, 6: 0x86dd}[ip[0]>>4] }

// A replica is a packet that is due on a port.
type replica struct {
	to     inet.MAC
	packet []byte // nil if the UMP option does not fit
}

// due is the model of the routes.
func due(in mfib.Iface, ip []byte) map[mfib.Iface]replica {
	if ip == nil {
		return nil
	}
	source, group := inet.Addresses(ip, map[byte]inet.Family{4: inet.IPv4, 6: inet.IPv6}[ip[0]>>4])
	replicas := map[mfib.Iface]replica{}
	switch {
	case fuzzUMP.Contains(group):
		option, ok := inet.FindUMP(ip)
		firstHop := !option.Upstream.IsValid() && fuzzDR.Has(in) && fuzzOwn(in).Contains(source)
		climbs := firstHop || in != fuzzVirtual && option.Upstream == fuzzOwn(in).Addr()
		if !ok || !climbs && in != fuzzVirtual {
			return nil
		}
		if climbs {
			up := replica{to: inet.GroupMAC(group)}
			if up.packet, _ = option.Rewrite(nil, ip, fuzzUpstream); in == fuzzVirtual {
				up.to = nextMAC
			}
			replicas[fuzzVirtual] = up
		}
		ip, _ = option.Rewrite(nil, ip, netip.Addr{})
	case !inet.Covers(fuzzPlain, group):
		return nil
	case in != fuzzVirtual:
		replicas[fuzzVirtual] = replica{inet.GroupMAC(group), ip}
	}
	for out := fuzzJumbo; out < fuzzPorts; out++ {
		if returns := fuzzUMP.Contains(group) && fuzzOwn(out).Contains(source); out != in && !returns {
			replicas[out] = replica{inet.GroupMAC(group), ip}
		}
	}
	return replicas
}

// leaves reports whether a packet can leave a link, whole or in fragments.
func leaves(ip []byte, link dataplane.Link) bool {
	if len(ip) == 0 || !link.Up {
		return false
	}
	flags := int(binary.BigEndian.Uint16(ip[6:]))
	return len(ip) <= link.MTU || ip[0]>>4 == 4 && flags&0x4000 == 0 && flags&0x1fff*8+len(ip) <= 0xffff
}

// reassemble checks the frames of one copy, and returns the packet that they make.
func reassemble(t *testing.T, frames [][]byte, link dataplane.Link, want replica) (whole []byte) {
	t.Helper()
	header := slices.Concat(want.to[:], link.MAC[:])
	if link.VLAN != 0 {
		header = append(header, 0x81, 0, 0, fuzzVLAN)
	}
	header = binary.BigEndian.AppendUint16(header, etherType(want.packet))
	for n, frame := range frames {
		ip, ours := bytes.CutPrefix(frame, header)
		d, ok := inet.Parse(ip)
		if !ours || !ok || d.Missing > 0 {
			t.Fatalf("%s sent %x", link.Name, frame)
		}
		length, options := int(binary.BigEndian.Uint16(ip[4:]))+40, 0
		if d.Source.Is4() {
			length, options = int(binary.BigEndian.Uint16(ip[2:])), int(ip[0]&0x0f)*4
		}
		if length > link.MTU || len(frame) != max(len(header)+length, 60) || len(bytes.Trim(ip[length:], "\x00")) > 0 ||
			options > 0 && inet.Sum(0).Add(ip[:options]).Checksum() != 0 {
			t.Fatalf("%s sent %x, with a wrong length, padding or checksum", link.Name, frame)
		}
		if n == 0 {
			whole = slices.Clone(ip[:length])
			continue
		}
		first, _ := inet.Parse(whole)
		if !first.More || d.Offset != first.Offset+len(whole)-options || !bytes.Equal(ip[4:6], whole[4:6]) || !bytes.Equal(ip[12:20], whole[12:20]) {
			t.Fatalf("%s: fragment %d, %x, does not follow %x", link.Name, n, ip[:options], whole[:options])
		}
		whole = append(whole, ip[options:length]...)
		whole[6] = whole[6]&^0x20 | ip[6]&0x20
	}
	xdptest.Mend(whole)
	return whole
}

// checkFates compares what became of one frame with the model.
func (r *fuzzRouter) checkFates(t *testing.T, in mfib.Iface, frame []byte, fates [fuzzPorts]fate) {
	t.Helper()
	replicas := due(in, r.admitted(in, frame))
	for out := range fuzzPorts {
		want, isDue := replicas[out]
		got, link, drops := fates[out], r.ports[out].link, 0
		sends := leaves(want.packet, link)
		if isDue && !sends || out == in && replicas == nil {
			drops = 1
		}
		if got.dropped != drops || sends != (got.sent != nil) {
			t.Fatalf("%s sent %d frames and dropped %d; want a copy: %t, and %d drops", link.Name, len(got.sent), got.dropped, sends, drops)
		}
		if !sends {
			continue
		}
		whole, differing := reassemble(t, got.sent, link, want), 0
		for i := range min(len(whole), len(want.packet)) {
			if whole[i] != want.packet[i] {
				differing++
			}
		}
		if len(whole) != len(want.packet) || differing > 2*fates[in].finished {
			t.Fatalf("%s sent\n%x, want\n%x", link.Name, whole, want.packet)
		}
	}
}

// FuzzWorker checks that each frame is forwarded as a model says or else counted
// once, and that its fate does not depend on its batch.
func FuzzWorker(f *testing.F) {
	climbing := xdptest.To("238.1.1.1")
	for in := range fuzzNarrow {
		firstHop := climbing.With(func(p *packet) { p.Source = fuzzOwn(in).Addr().Prev() })
		seeds := []packet{
			udp4, udp6, climbing, firstHop, naming(fuzzOwn(in).Addr().String(), climbing), udp4.Numbered(1, 4), xdptest.To("225.1.1.1"),
			udp4.With(func(p *packet) { p.Flags = layers.IPv4DontFragment }),
			udp6.With(func(p *packet) { p.Extensions = []layers.IPProtocol{layers.IPProtocolIPv6HopByHop} }),
			firstHop.With(func(p *packet) {
				p.Flags, p.FragmentOffset = layers.IPv4MoreFragments, 8000
				p.Options = []layers.IPv4Option{{OptionType: 7, OptionLength: 36, OptionData: make([]byte, 34)}}
			}),
		}
		vlan := fuzzVLANOf(in)
		for i, p := range seeds {
			for _, extra := range []uint16{0, 1440, 8900} {
				f.Add(uint8(in), on(vlan, p).Frame(), on(vlan, seeds[(i+1)%len(seeds)]).Frame(), extra, true)
			}
		}
	}
	r := newFuzzRouter(f)
	f.Fuzz(func(t *testing.T, port uint8, a, b []byte, extra uint16, mend bool) {
		in := mfib.Iface(port) % fuzzNarrow
		link, header := r.ports[in].link, 14+4*cmp.Compare(fuzzVLANOf(in), 0)
		frames := [][]byte{slices.Concat(a, bytes.Repeat([]byte("payload"), int(extra)/7+1)[:extra]), slices.Clone(b)}
		var apart [fuzzPorts]fate
		for i, frame := range frames {
			frames[i] = frame[:min(len(frame), header+link.MTU)]
			if frame = frames[i]; mend {
				xdptest.Mend(frame[min(header, len(frame)):])
			}
			fates := r.run(t, in, frame)
			r.checkFates(t, in, frame, fates)
			for out, f := range fates {
				sum := apart[out]
				apart[out] = fate{append(sum.sent, f.sent...), sum.received + f.received, sum.dropped + f.dropped, sum.finished + f.finished}
			}
		}
		together := r.run(t, in, frames...)
		for out := range fuzzPorts { // only one flow's packets keep their order
			slices.SortFunc(apart[out].sent, bytes.Compare)
			slices.SortFunc(together[out].sent, bytes.Compare)
		}
		if !reflect.DeepEqual(apart, together) {
			t.Fatalf("apart:\n%x\nin one batch:\n%x", apart, together)
		}
	})
}

func fuzzVLANOf(in mfib.Iface) dataplane.VLAN {
	return [fuzzPorts]dataplane.VLAN{fuzzTagged: fuzzVLAN}[in]
}
