package gmp

import (
	"bytes"
	"encoding/binary"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"ramify/internal/packet/inet"
	"ramify/internal/test/testenv"
)

// packet wraps the form in an IP header with a TTL of 1 and a Router Alert.
func (f form) packet() []byte {
	body, addrs := f.marshal(), appendAddrs(nil, senders[f.family], addr(f.to))
	if f.family == inet.IPv6 {
		header := []byte{0x60, 0, 0, 0, 0, byte(8 + len(body)), 0, 1}
		return slices.Concat(header, addrs, []byte{byte(inet.ICMPv6), 0, 5, 2, 0, 0, 1, 0}, body)
	}
	header := []byte{0x46, 0xc0, 0, byte(24 + len(body)), 0, 0, 0, 0, 1, byte(inet.IGMP), 0, 0}
	header = slices.Concat(header, addrs, []byte{0x94, 4, 0, 0})
	binary.BigEndian.PutUint16(header[10:], inet.Sum(0).Add(header).Checksum())
	return append(header, body...)
}

func TestTsharkReadsEveryForm(t *testing.T) {
	tshark := testenv.Tool(t, "tshark")
	var capture bytes.Buffer
	w := pcapgo.NewWriter(&capture)
	if err := w.WriteFileHeader(1500, layers.LinkTypeRaw); err != nil {
		t.Fatal(err)
	}
	for _, f := range forms {
		p := f.packet()
		if err := w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(p), Length: len(p)}, p); err != nil {
			t.Fatal(err)
		}
	}

	args := []string{"-n", "-r", "-", "-T", "fields"}
	for field := range strings.FieldsSeq(`
		_ws.expert _ws.malformed igmp.checksum.status icmpv6.checksum.status
		igmp.type igmp.max_resp igmp.maddr igmp.saddr igmp.s igmp.qrv igmp.qqic igmp.record_type
		icmpv6.type icmpv6.mld.maximum_response_delay icmpv6.mld.maximum_response_code
		icmpv6.mld.multicast_address icmpv6.mld.source_address
		icmpv6.mld.flag.s icmpv6.mld.flag.qrv icmpv6.mld.qqi
		icmpv6.mldr.mar.multicast_address icmpv6.mldr.mar.source_address icmpv6.mldr.mar.record_type`) {
		args = append(args, "-e", field)
	}
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), tshark, args...)
	cmd.Stdin, cmd.Stderr = &capture, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("tshark: %v\n%s", err, &stderr)
	}

	// Releases of tshark differ in how they print a flag.
	text := strings.NewReplacer("True", "1", "False", "0").Replace(string(out))
	lines := slices.Collect(strings.Lines(text))
	if len(lines) != len(forms) {
		t.Fatalf("tshark read %d packets of %d:\n%s", len(lines), len(forms), out)
	}
	for i, f := range forms {
		const noFaultAndGoodChecksum = "1 "
		if got, want := strings.Join(strings.Fields(lines[i]), " "), noFaultAndGoodChecksum+f.fields; got != want {
			t.Errorf("%s: tshark reads %q, want %q", f.name, got, want)
		}
	}
}
