package dataplane_test

import (
	"bytes"
	"encoding/binary"
	"net"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/ip4defrag"
	"github.com/google/gopacket/layers"

	"ramify/dataplane"
	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

const etherLen, udpLen = 14, 8

var (
	routerAlert = layers.IPv4Option{OptionType: 0x94, OptionLength: 4, OptionData: []byte{0, 0}}
	timestamp   = layers.IPv4Option{OptionType: 0x44, OptionLength: 8, OptionData: []byte{9, 0, 1, 2, 3, 4}}
	hopByHop    = layers.IPProtocolIPv6HopByHop
	destination = layers.IPProtocolIPv6Destination
)

func TestCopiesDifferOnlyInMACsAndTTL(t *testing.T) {
	r := newRouter(t, dataplane.Options{})
	in, outs := r.memory(0, 1), []*memoryPort{r.memory(1, 1), r.memory(mfib.MaxIfaces-1, 1)}
	r.route(0, 0, 1, mfib.MaxIfaces-1)

	packets := []packet{
		udp4.With(func(p *packet) { p.Options = []layers.IPv4Option{routerAlert, timestamp} }),
		udp4.With(func(p *packet) { p.Flags = layers.IPv4MoreFragments }),
		udp4.With(func(p *packet) { p.FragmentOffset = 100 }),
		udp6.With(func(p *packet) { p.Extensions = []layers.IPProtocol{hopByHop, destination} }),
		udp6.With(func(p *packet) { p.Protocol = inet.Protocol(layers.IPProtocolIPv6Fragment) }),
	}
	for f, p := range udp {
		const pgm = 113
		packets = append(packets, p,
			p.Numbered(0, 1500-inet.Family(f).HeaderLen()-udpLen),
			p.With(func(p *packet) { p.TTL = 2 }),
			p.With(func(p *packet) { p.TTL = 255 }),
			p.With(func(p *packet) { p.Protocol, p.Payload = pgm, []byte{1} }),
			p.With(func(p *packet) { p.To = in.link.MAC }),
			p.With(func(p *packet) { p.To = inet.MAC(layers.EthernetBroadcast) }))
	}
	var rxBytes, txBytes uint64
	for _, p := range packets {
		in.deliver(p.Frame())
		for _, out := range outs {
			out.expect(out.copyOf(p))
		}
		rxBytes, txBytes = rxBytes+uint64(len(p.Frame())), txBytes+uint64(len(in.copyOf(p)))
	}

	r.table.Sync()
	in.expect() // nothing goes back
	if c := in.counters(); c.RXPackets != uint64(len(packets)) || c.RXBytes != rxBytes || len(in.drops()) > 0 {
		t.Errorf("received %d packets of %d bytes, counted %+v", len(packets), rxBytes, c)
	}
	if c := outs[0].counters(); c.TXPackets != uint64(len(packets)) || c.TXBytes != txBytes {
		t.Errorf("sent %d packets of %d bytes, counted %+v", len(packets), txBytes, c)
	}
}

func TestGroupMACs(t *testing.T) {
	in, out := newRouter(t, dataplane.Options{}).memoryPair()
	for group, want := range map[string]string{"239.255.2.3": "01:00:5e:7f:02:03", "ff3e::1:8002:304": "33:33:80:02:03:04"} {
		in.deliver(xdptest.To(group).With(func(p *packet) { p.To = in.link.MAC }).Frame())
		if got := net.HardwareAddr(out.take(1)[0][:6]).String(); got != want {
			t.Errorf("%s went to %s, want %s", group, got, want)
		}
	}
}

func TestEveryHeaderChecksumIsUpdated(t *testing.T) {
	const batch, field = 1024, etherLen + 10
	in, out := newRouter(t, dataplane.Options{RingSize: 4 * batch}).memoryPair()
	seen := map[uint16]bool{}
	for first := 0; first < 1<<16; first += batch {
		var want [][]byte
		for id := first; id < first+batch; id++ {
			p := udp4.With(func(p *packet) { p.ID = uint16(id) })
			frame := p.Frame()
			sum := binary.BigEndian.Uint16(frame[field:])
			in.deliver(frame)
			seen[sum], want = true, append(want, out.copyOf(p))
			if sum == 0 { // and the other zero of one's complement
				in.deliver(patched(frame, field, 0xff, 0xff))
				seen[0xffff], want = true, append(want, out.copyOf(p))
			}
		}
		out.expect(want...)
	}
	if len(seen) != 1<<16 {
		t.Errorf("only %d checksums were tried", len(seen))
	}
}

func TestPaddingIsRemovedAndMadeAnew(t *testing.T) {
	in, out := newRouter(t, dataplane.Options{}).memoryPair()
	out.update(func(l *dataplane.Link) { l.MTU = 1280 })
	for f, p := range udp {
		headers := etherLen + inet.Family(f).HeaderLen() + udpLen
		for _, size := range []int{1280 + etherLen - headers, 4, 5, 6, 17} {
			p := p.Numbered(-1, size)
			bare := slices.Clip(p.Frame()[:headers+size])
			in.deliver(bare, append(bare, junk...))
			out.expect(out.copyOf(p), out.copyOf(p))
		}
	}
}

func decode4(t *testing.T, frame []byte) *layers.IPv4 {
	t.Helper()
	ip := &layers.IPv4{}
	check(t, ip.DecodeFromBytes(frame[etherLen:], gopacket.NilDecodeFeedback))
	if inet.Sum(0).Add(ip.Contents).Checksum() != 0 {
		t.Fatalf("bad header checksum in %x", ip.Contents)
	}
	return ip
}

func TestFragmentsReassemble(t *testing.T) {
	in, out := newRouter(t, dataplane.Options{}).memoryPair()
	whole := udp4.Numbered(0, 1400)
	for _, c := range []struct{ mtu, fragments int }{{1427, 2}, {1000, 2}, {576, 3}, {68, 30}} {
		out.update(func(l *dataplane.Link) { l.MTU = c.mtu })
		in.deliver(whole.Frame())
		defragmenter := ip4defrag.NewIPv4Defragmenter()
		var got *layers.IPv4
		for _, frame := range out.take(c.fragments) {
			ip := decode4(t, frame)
			if got != nil || int(ip.Length) > c.mtu || len(frame) < 60 || ip.TTL != whole.TTL-1 ||
				!bytes.Equal(frame[:etherLen], out.copyOf(whole)[:etherLen]) {
				t.Fatalf("MTU %d: bad fragment %x", c.mtu, frame)
			}
			var err error
			got, err = defragmenter.DefragIPv4(ip)
			check(t, err)
		}
		if got == nil || !bytes.Equal(got.Payload, decode4(t, whole.Frame()).Payload) {
			t.Errorf("MTU %d: the fragments do not make the datagram", c.mtu)
		}
	}
}

func TestFragmentsOfAFragmentKeepItsPlaceAndCopiedOptions(t *testing.T) {
	in, out := newRouter(t, dataplane.Options{}).memoryPair()
	out.update(func(l *dataplane.Link) { l.MTU = 32 + 400 + 7 })
	later := append(slices.Repeat([]layers.IPv4Option{{OptionType: 1}}, int(timestamp.OptionLength)), routerAlert)
	for _, flags := range []layers.IPv4Flag{layers.IPv4MoreFragments, 0} {
		p := udp4.Numbered(0, 408)
		p.ID, p.Flags, p.FragmentOffset, p.Options = 77, flags, 1000, []layers.IPv4Option{timestamp, routerAlert}
		first, second := p, p
		first.Payload, first.Flags = p.Payload[:400], layers.IPv4MoreFragments
		second.Payload, second.FragmentOffset, second.Options = p.Payload[400:], 1050, later
		in.deliver(p.Frame())
		out.expect(out.copyOf(first), out.copyOf(second))
	}
}

// checksumAt returns where a frame has its UDP checksum.
func checksumAt(p packet) int {
	return etherLen + inet.FamilyOf(p.Group).HeaderLen() + 4*len(p.Options) + 16*len(p.Extensions) + 6
}

func withChecksum(frame []byte, p packet, sum uint16) []byte {
	return patched(frame, checksumAt(p), byte(sum>>8), byte(sum))
}

// unfinished is what Linux leaves in the field for a NIC to complete.
func unfinished(p packet) uint16 {
	return inet.PseudoHeader(p.Source, p.Group, inet.UDP, udpLen+len(p.Payload)).Fold()
}

func TestUnfinishedUDPChecksumsAreFinished(t *testing.T) {
	in, out := newRouter(t, dataplane.Options{}).memoryPair()
	in.update(func(l *dataplane.Link) { l.Virtual = true })
	packets := []packet{
		udp4, udp4.Numbered(0, 5), udp4.With(func(p *packet) { p.Options = []layers.IPv4Option{routerAlert} }),
		udp6, udp6.Numbered(0, 1001), udp6.With(func(p *packet) { p.Extensions = []layers.IPProtocol{hopByHop, destination} }),
	}
	for _, p := range packets {
		in.deliver(withChecksum(p.Frame(), p, unfinished(p)))
		out.expect(out.copyOf(p))
	}
	if got := in.counters().Checksums; got != uint64(len(packets)) {
		t.Errorf("counted %d checksums of %d", got, len(packets))
	}

	for _, p := range udp { // adding its checksum to a datagram makes that zero
		p = p.Numbered(int(binary.BigEndian.Uint16(p.Frame()[checksumAt(p):])), len(p.Payload))
		in.deliver(withChecksum(p.Frame(), p, unfinished(p)))
		out.expect(withChecksum(out.copyOf(p), p, 0xffff))
	}
}

func TestOtherChecksumsAreNeverTouched(t *testing.T) {
	in, out := newRouter(t, dataplane.Options{}).memoryPair()
	untouched := func(p packet, sum uint16) {
		t.Helper()
		in.deliver(withChecksum(p.Frame(), p, sum))
		out.expect(withChecksum(out.copyOf(p), p, sum))
	}
	for _, p := range udp {
		untouched(p, unfinished(p)) // it crossed a NIC, so it is corrupt
	}
	in.update(func(l *dataplane.Link) { l.Virtual = true })
	for _, p := range udp {
		for _, sum := range []uint16{0, 0xffff, unfinished(p) + 1, ^unfinished(p)} {
			untouched(p, sum)
		}
	}

	// These have a datagram's length and its unfinished checksum, and are none.
	lookalike := make([]byte, udpLen+len(udp4.Payload))
	untouched(udp4.With(func(p *packet) { p.Flags, p.Payload = layers.IPv4MoreFragments, lookalike }), unfinished(udp4))
	untouched(udp4.With(func(p *packet) { p.FragmentOffset, p.Payload = 1, lookalike }), unfinished(udp4))
	for _, p := range udp {
		const udpLite = 136
		untouched(p.With(func(p *packet) { p.Protocol, p.Payload = udpLite, lookalike }), unfinished(p))
	}
	if got := in.counters().Checksums; got != 0 {
		t.Errorf("counted %d checksums", got)
	}
}
