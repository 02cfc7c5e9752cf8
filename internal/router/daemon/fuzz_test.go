package daemon

import (
	"bytes"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
	"ramify/pim"
)

// FuzzFrame checks parseFrame and the parsers of package inet below it, against
// gopacket and against each other.
func FuzzFrame(f *testing.F) {
	alert := layers.IPv4Option{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}
	ump := layers.IPv4Option{OptionType: 152, OptionLength: inet.UMPLen, OptionData: []byte{0, 0, 10, 0, 0, 1}}
	for _, p := range []xdptest.Packet{
		xdptest.Control(inet.PIM, "224.0.0.13"), xdptest.Control(inet.PIM, "ff02::d"), xdptest.Control(inet.IGMP, "224.0.0.22"),
		xdptest.Control(inet.ICMPv6, "ff02::16").With(func(p *xdptest.Packet) { p.Payload[0] = 143 }),
		xdptest.To("224.0.1.40"), xdptest.To("239.1.1.1"), xdptest.To("ff05::1"),
	} {
		f.Add(p.Frame(), false)
		p.Options, p.Extensions = []layers.IPv4Option{alert, ump}, []layers.IPProtocol{layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Destination}
		f.Add(p.Frame(), true)
		p.Flags, p.Extensions = layers.IPv4MoreFragments, []layers.IPProtocol{layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Fragment}
		f.Add(p.Frame(), true)
	}
	f.Fuzz(func(t *testing.T, frame []byte, mend bool) {
		frame = slices.Clip(slices.Clone(frame[:min(len(frame), 0xffff)]))
		ip := frame[min(etherLen, len(frame)):]
		if mend {
			xdptest.Mend(ip)
		}
		checkControl(t, frame)
		d, ok := inet.Parse(ip)
		if !ok || d.Missing > 0 {
			if next := inet.Hop(ip); next != nil {
				t.Fatalf("a broken packet is forwarded as %x", next)
			}
			return
		}
		checkFinish(t, ip)
		checkHop(t, ip, d)
		if d.Source.Is4() {
			checkIPv4(t, ip, d)
		}
	})
}

// checkControl checks that a message owes nothing to the frame's padding, needs
// all of its packet, and reads the same behind a plain header.
func checkControl(t *testing.T, frame []byte) {
	t.Helper()
	p, why := parseFrame(frame)
	if p.Protocol == 0 {
		return
	}
	if why != accepted {
		t.Fatalf("%+v is refused as %v", p, why)
	}
	if p.Protocol == pim.AutoRP { // its payload is the whole packet
		return
	}
	if padded, _ := parseFrame(slices.Concat(frame, []byte{1, 2, 3})); !reflect.DeepEqual(padded, p) {
		t.Fatalf("padding turns %+v into %+v", p, padded)
	}
	if len(p.Payload) > 0 {
		end := len(frame) - cap(p.Payload) + len(p.Payload)
		if _, why := parseFrame(frame[:end-1]); why != malformed {
			t.Fatalf("%+v without its last byte is %v", p, why)
		}
	}
	d := inet.Datagram{Source: p.Source, Destination: p.Destination, TTL: p.TTL, Protocol: inet.Protocol(p.Protocol)}
	plain, _ := parseFrame(slices.Concat(frame[:etherLen], d.Header(len(p.Payload)), p.Payload))
	if p.RouterAlert, p.Fragment = false, (pim.Fragment{}); !reflect.DeepEqual(plain, p) {
		t.Fatalf("a plain header turns %+v into %+v", p, plain)
	}
}

// checkFinish checks that FinishUDP leaves a packet alone, or makes its checksum right.
func checkFinish(t *testing.T, ip []byte) {
	t.Helper()
	finished := slices.Clone(ip)
	if inet.FinishUDP(finished); bytes.Equal(finished, ip) {
		return
	}
	d, _ := inet.Parse(finished)
	if inet.PseudoHeader(d.Source, d.Destination, inet.UDP, len(d.Payload)).Add(d.Payload).Checksum() != 0 {
		t.Fatalf("finished as %x", finished)
	}
}

func checkHop(t *testing.T, ip []byte, d inet.Datagram) {
	t.Helper()
	next := inet.Hop(ip)
	if next == nil {
		return
	}
	got, _ := inet.Parse(next)
	if d.TTL--; d.TTL == 0 || !reflect.DeepEqual(got, d) || d.Source.Is4() && !summed(next) {
		t.Fatalf("forwarded as %x", next)
	}
}

func summed(ip []byte) bool { return inet.Sum(0).Add(ip[:ip[0]&0x0f*4]).Checksum() == 0 }

// checkIPv4 compares a header with gopacket's reading, and then puts an UMP
// option in and takes it out.
func checkIPv4(t *testing.T, ip []byte, d inet.Datagram) {
	t.Helper()
	option, ok := inet.FindUMP(ip)
	var peer layers.IPv4
	if peer.DecodeFromBytes(ip, gopacket.NilDecodeFeedback) == nil {
		same := bytes.Equal(peer.SrcIP, d.Source.AsSlice()) && bytes.Equal(peer.DstIP, d.Destination.AsSlice()) && peer.TTL == d.TTL &&
			int(peer.FragOffset)*8 == d.Offset && (peer.Flags&layers.IPv4MoreFragments != 0) == d.More && bytes.HasSuffix(peer.Payload, d.Payload)
		alert := slices.ContainsFunc(peer.Options, func(o layers.IPv4Option) bool { return o.OptionType == 148 && o.OptionLength == 4 })
		if !same || alert && !d.RouterAlert {
			t.Fatalf("%+v, where gopacket reads %+v", d, peer)
		}
		named := slices.DeleteFunc(peer.Options, func(o layers.IPv4Option) bool { return o.OptionType != 152 })
		valid := len(named) == 0 || len(named) == 1 && named[0].OptionLength == inet.UMPLen
		if ok != valid || ok && len(named) == 1 && !bytes.Equal(named[0].OptionData[2:], option.Upstream.AsSlice()) {
			t.Fatalf("UMP %v, %t, where gopacket reads %v", option, ok, named)
		}
	}
	if !ok {
		return
	}

	upstream := netip.MustParseAddr("192.0.2.9")
	bare, _ := option.Rewrite(nil, ip, netip.Addr{})
	with, fits := option.Rewrite(nil, ip, upstream)
	if room := bare[0]&0x0f*4+inet.UMPLen <= 60 && len(bare)+inet.UMPLen <= 0xffff; fits != room {
		t.Fatalf("the option fits: %t, want %t", fits, room)
	}
	if !fits {
		return
	}
	found, ok := inet.FindUMP(with)
	if again, _ := found.Rewrite(nil, with, netip.Addr{}); !ok || found.Upstream != upstream || !summed(with) || !bytes.Equal(again, bare) {
		t.Fatalf("with the option %x, and without it %x, want %x", with, again, bare)
	}
}
