package decode_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"ramify/internal/cli/decode"
	"ramify/internal/packet/inet"
	"ramify/pim/wire"
)

var update = flag.Bool("update", false, "rewrite the files in testdata")

func TestOutput(t *testing.T) {
	for name, format := range map[string]func(io.Writer, io.Reader) error{"samples.txt": decode.Text, "samples.jsonl": decode.JSON} {
		var got bytes.Buffer
		if err := format(&got, bytes.NewReader(pcapFile(linkRaw, samples()...))); err != nil {
			t.Fatal(err)
		}
		file := filepath.Join("testdata", name)
		if *update {
			if err := os.WriteFile(file, got.Bytes(), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		want, err := os.ReadFile(file)
		if diff := cmp.Diff(string(want), got.String()); err != nil || diff != "" {
			t.Errorf("%s: error %v; -want +got (-update accepts it):\n%s", file, err, diff)
		}
	}
}

// summary returns one line for each packet of a capture, and one for its error.
func summary(t *testing.T, capture []byte) string {
	t.Helper()
	list, err := objects(t, capture)
	var lines []string
	for _, o := range list {
		lines = append(lines, strings.TrimSuffix(fmt.Sprintf("%d %s %s: %s", o.Frame, o.Protocol, o.Type, o.Error), ": "))
	}
	if err != nil {
		lines = append(lines, err.Error())
	}
	return strings.Join(lines, "\n")
}

func TestLinkLayers(t *testing.T) {
	const macs = "01005e00000d 020000000001"
	for _, c := range []struct {
		name   string
		link   uint32
		header string // with the EtherType as TYPE
	}{
		{"Ethernet", linkEthernet, macs + "TYPE"},
		{"Ethernet with an FCS", 0x24000000 | linkEthernet, macs + "TYPE"},
		{"VLAN", linkEthernet, macs + "8100 007b TYPE"},
		{"QinQ", linkEthernet, macs + "88a8 0001 8100 007b TYPE"},
		{"cooked", 113, "0002 0001 0006 0200000000010000 TYPE"},
		{"cooked with a VLAN", 113, "0002 0001 0006 0200000000010000 8100 007b TYPE"},
		{"cooked v2", 276, "TYPE 0000 00000002 0001 02 06 0200000000010000"},
		{"raw", linkRaw, ""},
	} {
		frame := func(etherType string, packet []byte) []byte {
			padding := unhex("a5a5 a5a5")
			return slices.Concat(unhex(strings.Replace(c.header, "TYPE", etherType, 1)), packet, padding)
		}
		capture := pcapFile(c.link,
			frame("0800", pim(router4, hello)), frame("0806", make([]byte, 28)), nil, frame("86dd", pim(router6, hello)))
		if got, want := summary(t, capture), "1 pim hello\n4 pim hello"; got != want {
			t.Errorf("%s:\n%s\nwant:\n%s", c.name, got, want)
		}
	}
}

func TestPackets(t *testing.T) {
	all4, all6, far := wire.AllRouters(router4), wire.AllRouters(router6), addr("2001:db8::1")
	hello4, hello6, helloFar := wire.Marshal(hello, router4, all4), wire.Marshal(hello, router6, all6), wire.Marshal(hello, router6, far)
	patch := func(b []byte, at int, dump string) []byte {
		copy(b[at:], unhex(dump))
		return b
	}
	igmp := func(dump string) []byte { return ip(router4, all4, inet.IGMP, unhex(dump)) }
	tcp := func(dump string) []byte {
		return ip(router4, all4, 6, unhex("8000 027f 00000001 00000001 5010 ffff 00000000"+dump))
	}
	ether := unhex("01005e00000d 020000000001 8100 0005 0800")
	gre := func(header string, link []byte) []byte {
		return ip(router4, all4, 47, unhex(header), link, pim(router4, hello))
	}
	const ah = "6704 0000 00000100 00000001 000000000000000000000000"
	for _, c := range []struct {
		name   string
		packet []byte
		want   string
	}{
		{"IPv4 options", patch(ip(router4, all4, inet.PIM, unhex("94040000"), hello4), 0, "46"), "1 pim hello"},
		{"IPv4 with AH", ip(router4, all4, 51, unhex(ah), hello4), "1 pim hello"},
		{"a chain of extension headers", ip(router6, all6, 0,
			unhex("3c00 010400000000  2c01 010c000000000000000000000000  3300 0000 00000001"+ah), hello6), "1 pim hello"},
		{"a home address route", ip(router6, all6, 43, unhex("6702 0201 00000000"), far.AsSlice(), helloFar), "1 pim hello"},
		{"a segment route", ip(router6, all6, 43, unhex("6704 0401 01000000"), far.AsSlice(), all6.AsSlice(), helloFar), "1 pim hello"},
		{"an extension header that overruns", ip(router6, all6, 0, unhex("67ff 010400000000"), hello6), ""},
		{"PIM inside a Register", pim(router4, &wire.Register{Packet: pim(router4, hello)}), "1 pim register"},
		{"UDP", ip(router4, all4, inet.UDP, hello4), ""},
		{"neighbour discovery", ip(router6, all6, inet.ICMPv6, unhex("8500 0000 00000000")), ""},

		{"first IPv4 fragment", patch(pim(router4, hello), 6, "2000"),
			"1 pim hello: IP fragment of 10 bytes at offset 0, not reassembled"},
		{"later IPv4 fragment", patch(pim(router4, hello), 6, "00b9"),
			"1 pim fragment: IP fragment of 10 bytes at offset 1480, not reassembled"},
		{"later IPv6 fragment", ip(router6, all6, 44, unhex("6700 05a8 00000001"), hello6),
			"1 pim fragment: IP fragment of 10 bytes at offset 1448, not reassembled"},
		{"later ICMPv6 fragment", ip(router6, all6, 44, unhex("3a00 05a8 00000001  8200 0000")), ""},
		{"a length beyond the frame", pim(router4, hello)[:24],
			"1 pim hello: the IP header promises 10 bytes, but the frame holds 4"},

		{"no payload", ip(router4, all4, inet.PIM), "1 pim unknown: malformed PIM header: needs 4 bytes, has 0"},
		{"PIM version 3", ip(router4, all4, inet.PIM, unhex("3000 cfff")), "1 pim unknown: unsupported PIM version 3"},
		{"PIM type 12", ip(router4, all4, inet.PIM, unhex("2c00 d3ff")), "1 pim type-12: unknown message type 12"},
		{"a bad checksum", patch(pim(router4, hello), 22, "1234"), "1 pim hello: bad checksum 0x1234, should be 0xdf93"},
		{"a short Assert", ip(router4, all4, inet.PIM, unhex("2500 daff")), "1 pim assert: malformed assert: group: truncated"},

		{"PIMv1", igmp("1400 dbff 10000000"), "1 pim v1-query"},
		{"a PIMv1 Register", igmp("1401 dbfe 10000000 4500"), "1 pim v1-register"},
		{"DVMRP", igmp("1301 ecfe 00000000"), "1 igmp dvmrp"},
		{"mtrace with a bad checksum", igmp("1f20 0000 ef010101 0a000001 0a000002 0a000002 40000001"), "1 igmp mtrace-query: mtrace: bad checksum 0x0000"},
		{"mtrace that is cut short", igmp("1f00 e0ff 00000000"), "1 igmp mtrace-query: mtrace: malformed message: 8 bytes are not a header and whole hops"},
		{"MSDP", tcp("040003  010014 01 0a000009 00000020 ef010101 0a000001"), "1 msdp keepalive"},
		{"MSDP that goes on", tcp("010014 01 0a000009"), "1 msdp unknown: a message goes on in another segment, and segments are not joined"},
		{"GRE with a checksum and a key", gre("a000 0800 00000000 00000007", nil), "1 pim hello"},
		{"Ethernet in GRE", gre("0000 6558", ether), "1 pim hello"},
		{"ERSPAN I", gre("0000 88be", ether), "1 pim hello"},
		{"ERSPAN II", gre("1000 88be 00000001  1000 0001 00000000", ether), "1 pim hello"},
		{"ERSPAN III", gre("1000 22eb 00000001  2000 0001 00000000 00000000", ether), "1 pim hello"},
		{"ERSPAN III with the platform's part", gre("1000 22eb 00000001  2000 0001 00000000 00000001 0000000000000000", ether), "1 pim hello"},
		{"VXLAN in GRE in IPv6", ip(router6, far, 47, unhex("0000 0800"),
			ip(router4, all4, inet.UDP, unhex("c350 12b5 0000 0000 08000000 00000100"), ether, pim(router4, hello))), "1 pim hello"},
		{"GRE that is cut short", ip(router4, all4, 47, unhex("b000 22eb 00")), ""},
		{"TCP without data", tcp(""), ""},
		{"an unknown IGMP type", igmp("4000 bfff 00000000"), "1 igmp type-64: IGMP: unknown message type 64"},
	} {
		if got := summary(t, pcapFile(linkRaw, c.packet)); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
	}
}

func TestBadChecksumKeepsTheFields(t *testing.T) {
	packet := pim(router4, hello)
	packet[22]++
	var got strings.Builder
	err := decode.Text(&got, bytes.NewReader(pcapFile(linkRaw, packet)))
	want := "1 03:04:05.678901 192.0.2.1 > 224.0.0.13 PIMv2 hello\n    error: bad checksum 0xe093, should be 0xdf93\n    holdtime 105s\n"
	if err != nil || got.String() != want {
		t.Errorf("error %v, text:\n%s", err, &got)
	}
}

// However a packet is snapped, it never passes for a shorter, valid one.
func TestSnapped(t *testing.T) {
	const originalLenAt = 24 + 12
	for i, packet := range samples() {
		for n := range packet {
			capture := pcapFile(linkRaw, packet[:n])
			binary.LittleEndian.PutUint32(capture[originalLenAt:], uint32(len(packet)))
			got := summary(t, capture)
			if (got != "" || n == len(packet)-1) && !strings.HasSuffix(got, "raise the snap length") {
				t.Errorf("sample %d snapped to %d bytes: %q", i+1, n, got)
			}
		}
	}
}

func TestWriteError(t *testing.T) {
	r, w := io.Pipe()
	r.Close()
	if err := decode.Text(w, bytes.NewReader(pcapFile(linkRaw, samples()...))); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v, want the writer's error", err)
	}
}

// FuzzDecode checks that the output of any file is well-formed, in both formats.
func FuzzDecode(f *testing.F) {
	for _, packet := range samples() {
		f.Add(pcapFile(linkRaw, packet))
	}
	f.Add(slices.Concat(little.section(), little.iface(linkRaw), little.packet(0, 1, pim(router6, hello))))
	f.Fuzz(func(t *testing.T, capture []byte) {
		var text, lines bytes.Buffer
		textErr, jsonErr := decode.Text(&text, bytes.NewReader(capture)), decode.JSON(&lines, bytes.NewReader(capture))
		if fmt.Sprint(textErr) != fmt.Sprint(jsonErr) || (text.Len() == 0) != (lines.Len() == 0) {
			t.Errorf("the formats disagree:\n%s%v\n%s%v", &text, textErr, &lines, jsonErr)
		}
		for line := range bytes.Lines(lines.Bytes()) {
			if !json.Valid(line) {
				t.Errorf("not JSON: %s", line)
			}
		}
	})
}
