package packet

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"ramify/internal/packet/inet"
)

func TestRanges(t *testing.T) {
	for text, want := range map[string]string{
		"239.1.1.1":             "239.1.1.1",
		"239.1.1.0/24":          "239.1.1.0+256",
		"239.1.1.250-239.1.2.4": "239.1.1.250+11",
		"ff05::ffff+2k":         "ff05::ffff+2000",
		"ff05::/104":            "ff05::+16777216",
		"ff05::/16":             "more than 16,777,216",
		"ff05::1-ff05:1::2":     "more than 16,777,216",
		"ff05::ffff:ffff+2":     "overflows",
		"239.1.1.1/24":          "not a range",
		"239.1.1.2-239.1.1.1":   "not a range",
		"239.1.1.1-ff05::1":     "not a range",
		"239.1.1.1+0":           "not a range",
		"ff05::1%eth0":          "not a range",
		"::ffff:239.1.1.1":      "not a range",
		"/8":                    "not a range",
		"239.255.255.255+2":     "not all routable",
		"224.0.0.255-224.0.1.1": "not all routable",
		"ff02::1":               "not all routable",
	} {
		r, err := ParseGroups(text)
		if err == nil && r.String() != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s is %v, %v; want %s", text, r, err, want)
		}
	}
}

func TestSizes(t *testing.T) {
	for text, want := range map[string]Sizes{
		"min": {64}, "64-66,100": {64, 65, 66, 100}, "64:2,128": {64, 128, 64},
		"63": nil, "9217": nil, "70-64": nil, "64:0": nil, "64-70:2": nil, "64,": nil,
	} {
		if got, err := ParseSizes(text, inet.IPv4); !slices.Equal(got, want) || (err == nil) != (want != nil) {
			t.Errorf("%s is %v, %v", text, got, err)
		}
	}
}

// reference builds the frame that a stream should have, with gopacket.
func reference(t *rapid.T, s Stream, source, to netip.Addr, size int, stamp Stamp) []byte {
	mac := s.NextHop
	if to.IsMulticast() {
		mac = inet.GroupMAC(to)
	}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv6{Version: 6, TrafficClass: s.DSCP << 2, NextHeader: 17, HopLimit: s.TTL, SrcIP: source.AsSlice(), DstIP: to.AsSlice()}
	f := inet.FamilyOf(to)
	if f == inet.IPv4 {
		ip = &layers.IPv4{Version: 4, TOS: s.DSCP << 2, Flags: layers.IPv4DontFragment, Protocol: 17, TTL: s.TTL, SrcIP: source.AsSlice(), DstIP: to.AsSlice()}
	}
	udp, payload := &layers.UDP{SrcPort: layers.UDPPort(s.Port), DstPort: layers.UDPPort(s.Port)}, make([]byte, size-MinSize(f)+StampLen)
	stamp.put(payload)
	_ = udp.SetNetworkLayerForChecksum(ip)
	b := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{DstMAC: mac[:], SrcMAC: s.From[:], EthernetType: layers.EthernetType(EtherTypes[f])}, ip, udp, gopacket.Payload(payload)); err != nil {
		t.Fatal(err)
	}
	if checksum := b.Bytes()[EtherLen+f.HeaderLen()+6:]; be.Uint16(checksum) == 0 {
		be.PutUint16(checksum, 0xffff) // which gopacket forgets
	}
	return b.Bytes()
}

func TestAStreamsFramesAreThoseOfGopacket(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ends := rapid.SampledFrom([][2]string{
			{"10.0.0.254", "239.127.255.254"}, {"10.0.0.1", "10.1.0.255"}, {"2001:db8::fffe", "ff05::1:ffff"}, {"2001:db8::1", "fd00::2"},
		}).Draw(t, "ends")
		few := rapid.IntRange(1, 4)
		some := func(first, what string) Set {
			a := netip.MustParseAddr(first)
			b := a.AsSlice()
			b[len(b)/2] += 5
			far, _ := netip.AddrFromSlice(b)
			return Union(Set{{a, few.Draw(t, what)}, {far, few.Draw(t, what)}}[:rapid.IntRange(1, 2).Draw(t, "ranges")])
		}
		s := Stream{
			Sources: some(ends[0], "sources"), Destinations: some(ends[1], "groups"),
			From: inet.MAC{2, 1, 2, 3, 4, 5}, NextHop: inet.MAC{2, 9, 9, 9, 9, 9}, Port: rapid.Uint16().Draw(t, "port"),
			TTL: rapid.Byte().Draw(t, "ttl"), DSCP: rapid.ByteMax(63).Draw(t, "dscp"), Run: NewRun(), FirstFlow: few.Draw(t, "first"),
		}
		s.Sizes = rapid.SliceOfN(rapid.IntRange(MinSize(s.Sources.Family()), MaxSize), 1, 3).Draw(t, "sizes")
		w, now := s.Writer(0, 1), rapid.Int64Min(0).Draw(t, "now")
		for n := range 2*s.Flows() + 1 {
			frame, flow := bytes.Repeat([]byte{0xaa}, w.Len()), n%s.Flows()
			w.Write(frame, now)
			stamp := Stamp{s.Run, uint32(s.FirstFlow + flow), uint32(n / s.Flows()), marked(now, false) % (1 << 48)}
			want := reference(t, s, s.Sources.At(flow/s.Destinations.Count()), s.Destinations.At(flow%s.Destinations.Count()), s.Sizes[n%len(s.Sizes)], stamp)
			if !bytes.Equal(frame, want) {
				t.Fatalf("frame %d is\n%x, not\n%x", n, frame, want)
			}
			d, _ := inet.Parse(frame[EtherLen:])
			if got, ok := ReadStamp(d.Payload); !ok || got != stamp || got.Age(marked(now, false)-5) != -5*time.Nanosecond || got.Last() {
				t.Fatalf("the stamp reads %+v, not %+v", got, stamp)
			}
		}
	})
}

func TestRunsDifferAndAreNeverZero(t *testing.T) {
	seen := map[Run]bool{0: true}
	for range 0xffff {
		seen[NewRun()] = true
	}
	if len(seen) != 0x10000 {
		t.Errorf("only %d runs differ", len(seen)-1)
	}
}

func BenchmarkWrite(b *testing.B) {
	s := Stream{Sources: One(netip.MustParseAddr("10.0.0.1")), Destinations: Set{{netip.MustParseAddr("239.1.0.0"), 1000}}, Sizes: Sizes{64}}
	w, frame := s.Writer(0, 1), make([]byte, 60)
	for b.Loop() {
		w.Write(frame, 1)
	}
}

func TestASetIsTheUnionOfItsRanges(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all := Range{netip.MustParseAddr(rapid.SampledFrom([]string{"239.1.0.250", "ff05::fff0"}).Draw(t, "first")), 64}
		want, items := map[netip.Addr]bool{}, []string{}
		for range rapid.IntRange(1, 5).Draw(t, "ranges") {
			r := Range{all.At(rapid.IntRange(1, 40).Draw(t, "from")), rapid.IntRange(1, 20).Draw(t, "count")}
			for n := range r.Count {
				want[r.At(n)] = true
			}
			items = append(items, r.String())
		}
		s, err := ParseGroups(strings.Join(items, ", "))
		if err != nil || s.Count() != len(want) {
			t.Fatalf("%q is %v, %v", items, s, err)
		}
		matcher := s.Matcher()
		for a := range (Set{all}).All() {
			if s.Contains(a) != want[a] || matcher.Has(a.AsSlice()) != want[a] || inet.Covers(s.Prefixes(), a) != want[a] {
				t.Fatalf("%v is wrong about %v", s, a)
			}
		}
	})
}

func TestTheMarkOfALastPacketCostsAMicrosecondAtMost(t *testing.T) {
	for now := int64(1 << 40); now < 1<<40+3000; now++ {
		for _, last := range []bool{false, true} {
			if s := (Stamp{Sent: marked(now, last)}); s.Last() != last || s.Age(now) < 0 || s.Age(now) > 1023 {
				t.Fatalf("%d with last %v is %+v", now, last, s)
			}
		}
	}
}
