package wire_test

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"pgregory.net/rapid"

	"ramify/internal/test/testenv"
	"ramify/pim/wire"
)

type ipLayer interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

func (p path) ip(next layers.IPProtocol, ttl uint8) ipLayer {
	if p.src.Is4() {
		return &layers.IPv4{Version: 4, TTL: ttl, Protocol: next, SrcIP: p.src.AsSlice(), DstIP: p.dst.AsSlice()}
	}
	return &layers.IPv6{Version: 6, HopLimit: ttl, NextHeader: next, SrcIP: p.src.AsSlice(), DstIP: p.dst.AsSlice()}
}

// packet returns m in an IP packet, built through the gopacket layer.
func (p path) packet(t rapid.TB, m wire.Message) []byte {
	ip, pim := p.ip(103, 1), &wire.Layer{Message: m}
	if err := pim.SetNetworkLayerForChecksum(ip); err != nil {
		t.Fatal(err)
	}
	return serialize(t, ip, pim)
}

func (p path) udp(t rapid.TB, payload []byte) []byte {
	ip, udp := p.ip(layers.IPProtocolUDP, 16), &layers.UDP{SrcPort: 9, DstPort: 9}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		t.Fatal(err)
	}
	return serialize(t, ip, udp, gopacket.Payload(payload))
}

func serialize(t rapid.TB, stack ...gopacket.SerializableLayer) []byte {
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, stack...); err != nil {
		t.Fatal(err)
	}
	return buf.Bytes()
}

func TestLayer(t *testing.T) {
	for _, v := range vectors {
		t.Run(v.name, func(t *testing.T) {
			b, first := v.path.packet(t, v.want), v.path.ip(0, 0).LayerType()
			packet := gopacket.NewPacket(b, first, gopacket.Default)
			l, ok := packet.Layer(wire.LayerType).(*wire.Layer)
			if !ok || len(packet.Layers()) != 2 || diff(v.want, l.Message) != "" || !slices.Equal(l.Contents, v.bytes()) {
				t.Errorf("NewPacket gave %v", packet)
			}

			var reused wire.Layer
			var found []gopacket.LayerType
			err := gopacket.NewDecodingLayerParser(first, new(layers.IPv4), new(layers.IPv6), &reused).DecodeLayers(b, &found)
			if d := diff(v.want, reused.Message); err != nil || d != "" {
				t.Errorf("DecodeLayers: error %v; -want +got:\n%s", err, d)
			}
		})
	}
}

func TestLayerErrors(t *testing.T) {
	failure := gopacket.NewPacket(unhex("25 00 0000"), wire.LayerType, gopacket.Default).ErrorLayer()
	if failure == nil || !errors.Is(failure.Error(), wire.ErrMalformed) {
		t.Errorf("a truncated message decoded with %v", failure)
	}
	l := &wire.Layer{Message: &wire.Hello{}}
	if err := l.SerializeTo(gopacket.NewSerializeBuffer(), gopacket.SerializeOptions{}); err == nil {
		t.Error("serialized without the addresses for the checksum")
	}
}

func TestTsharkAcceptsEveryType(t *testing.T) {
	tshark := testenv.Tool(t, "tshark")
	var capture bytes.Buffer
	w := pcapgo.NewWriter(&capture)
	if err := w.WriteFileHeader(0xffff, layers.LinkTypeRaw); err != nil {
		t.Fatal(err)
	}
	var want []string
	eachType(func(typ wire.Type, p path) {
		messages := rapid.Custom(func(t *rapid.T) wire.Message { return generator{t, p}.message(typ) })
		for seed := range 20 {
			m := messages.Example(seed)
			if h, ok := m.(*wire.Hello); ok && h.BidirUMP {
				h.GenerationID = new(uint32(seed)) // tshark cannot read a Hello that ends in an empty option 19
			}
			b := p.packet(t, m)
			if err := w.WritePacket(gopacket.CaptureInfo{Length: len(b), CaptureLength: len(b)}, b); err != nil {
				t.Fatal(err)
			}
			want = append(want, fmt.Sprintf("%d,1,", typ)) // a good checksum and no finding
		}
	})

	cmd := exec.CommandContext(t.Context(), tshark, "-n", "-r", "-", "-T", "fields", "-E", "separator=,",
		"-e", "pim.type", "-e", "pim.cksum.status", "-e", "_ws.expert.message")
	cmd.Stdin = &capture
	out, err := cmd.Output()
	got := strings.Split(strings.TrimSpace(string(out)), "\n")
	if err != nil || len(got) != len(want) {
		t.Fatalf("tshark read %d of %d packets: %v", len(got), len(want), err)
	}
	for i := range want {
		if got[i] != want[i] {
			t.Errorf("frame %d: tshark says %q, want %q", i+1, got[i], want[i])
		}
	}
}
