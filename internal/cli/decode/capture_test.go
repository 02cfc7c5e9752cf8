package decode_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"
)

// An ng builds pcapng blocks in one byte order.
type ng struct{ binary.AppendByteOrder }

var little, big = ng{binary.LittleEndian}, ng{binary.BigEndian}

func pad(b []byte) []byte { return slices.Concat(b, make([]byte, -len(b)&3)) }

func (n ng) halves(a, b uint16) []byte { return n.AppendUint16(n.AppendUint16(nil, a), b) }

func (n ng) block(kind uint32, parts ...[]byte) []byte {
	body := pad(slices.Concat(parts...))
	length := uint32(len(body) + 12)
	return slices.Concat(words(n, kind, length), body, words(n, length))
}

func (n ng) section() []byte {
	return n.block(0x0a0d0d0a, words(n, 0x1a2b3c4d), n.halves(1, 0), words(n, 0xffffffff, 0xffffffff))
}

func (n ng) iface(link uint16, options ...[]byte) []byte {
	return n.block(1, n.halves(link, 0), words(n, 0), slices.Concat(options...))
}

func (n ng) option(code uint16, value ...byte) []byte {
	return append(n.halves(code, uint16(len(value))), pad(value)...)
}

func (n ng) packet(iface uint32, ticks int64, data []byte) []byte {
	return n.block(6, words(n, iface, uint32(ticks>>32), uint32(ticks), uint32(len(data)), uint32(len(data))), data)
}

func zip(t *testing.T, b []byte) []byte {
	t.Helper()
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	if _, err := w.Write(b); err != nil || w.Close() != nil {
		t.Fatal("cannot compress")
	}
	return out.Bytes()
}

func TestFileFormats(t *testing.T) {
	packet := pim(router4, hello)
	n, fine := uint32(len(packet)), epoch.Add(234*time.Nanosecond)
	start := slices.Concat(little.section(), little.iface(linkRaw))
	for _, c := range []struct {
		name    string
		capture []byte
		want    time.Time
	}{
		{"pcap", pcapFile(linkRaw, packet), epoch},
		{"pcap.gz", zip(t, pcapFile(linkRaw, packet)), epoch},
		{"big-endian pcap in nanoseconds", append(words(big,
			0xa1b23c4d, 2<<16|4, 0, 0, 0xffff, linkRaw, uint32(fine.Unix()), uint32(fine.Nanosecond()), n, n), packet...), fine},
		{"pcapng", slices.Concat(start, little.block(4, words(little, 0)), little.packet(0, epoch.UnixMicro(), packet)), epoch},
		{"pcapng.gz", zip(t, slices.Concat(start, little.packet(0, epoch.UnixMicro(), packet))), epoch},
		{"a second interface, in nanoseconds", slices.Concat(little.section(), little.iface(linkEthernet),
			little.iface(linkRaw, little.option(2, []byte("tun10")...), little.option(9, 9)), little.packet(1, fine.UnixNano(), packet)), fine},
		{"a second section, with binary ticks and an offset", slices.Concat(little.section(), little.iface(linkEthernet),
			big.section(), big.iface(linkRaw, big.option(9, 0x82), big.option(14, words(big, 0, 100)...)), big.packet(0, 5, packet)),
			time.Unix(101, 25e7)},
		{"an obsolete packet block", slices.Concat(start, little.block(2, little.halves(0, 7), words(little, 0, 1e6, n, n), packet)), time.Unix(1, 0)},
		{"a simple packet block", slices.Concat(start, little.block(3, words(little, n), packet)), time.Time{}},
	} {
		got, err := objects(t, c.capture)
		if err != nil || len(got) != 1 || got[0].Type != "hello" || got[0].Error != "" || !got[0].Time.Equal(c.want) {
			t.Errorf("%s: got %+v, %v; want a Hello at %v", c.name, got, err, c.want)
		}
	}
}

func TestUnreadableFiles(t *testing.T) {
	packet := pim(router4, hello)
	good := slices.Concat(little.section(), little.iface(linkRaw), little.packet(0, 0, packet))
	const corrupt = "1 pim hello\nframe 2: the capture is corrupt: "
	for want, capture := range map[string][]byte{
		"not a pcap or pcapng file: it has only 0 bytes":        nil,
		"not a pcap or pcapng file: it starts with 5b 5b 69 6e": []byte("[[interface]]"),
		"not a pcap or pcapng file: it starts with 74 65 78 74": zip(t, []byte("text")),
		"reading gzip: the capture is cut short":                {0x1f, 0x8b, 8},
		"2 pim hello\nframe 1: link type 105 is not Ethernet, Linux cooked or raw IP; such frames were skipped": slices.Concat(
			little.section(), little.iface(105), little.iface(linkRaw), little.packet(0, 0, packet), little.packet(1, 0, packet)),

		"1 pim hello\nframe 2: a section of the capture has more than 65536 interfaces, which is the limit": slices.Concat(
			good, slices.Repeat(little.iface(linkRaw), 65536)),

		corrupt + "a record claims 4294967295 bytes":            append(pcapFile(linkRaw, packet), words(little, 0, 0, 0xffffffff, 0)...),
		corrupt + "a block claims 8 bytes":                      slices.Concat(good, words(little, 6, 8, 8)),
		corrupt + "the two lengths of a block differ":           slices.Concat(good, words(little, 6, 12, 16)),
		corrupt + "a section has no byte-order mark":            slices.Concat(good, little.block(0x0a0d0d0a, words(little, 0))),
		corrupt + "an interface block is too short":             slices.Concat(good, little.block(1)),
		corrupt + "an option overruns its interface block":      slices.Concat(good, little.iface(linkRaw, little.halves(2, 9))),
		corrupt + "an interface has 1e+20 clock ticks a second": slices.Concat(good, little.iface(linkRaw, little.option(9, 20))),
		corrupt + "a packet block is too short":                 slices.Concat(good, little.block(6)),
		corrupt + "a packet overruns its block":                 slices.Concat(good, little.block(6, words(little, 0, 0, 0, 9, 9))),
		corrupt + "interface 1 is not described":                slices.Concat(good, little.packet(1, 0, packet)),
	} {
		if got := summary(t, capture); got != want {
			t.Errorf("got:\n%s\nwant:\n%s", got, want)
		}
	}
}

// A file cut anywhere inside its second frame yields the first, and an error.
func TestCutShort(t *testing.T) {
	packet := pim(router4, hello)
	one := slices.Concat(little.section(), little.iface(linkRaw), little.packet(0, 0, packet))
	for name, c := range map[string]struct{ one, two []byte }{
		"pcap":   {pcapFile(linkRaw, packet), pcapFile(linkRaw, packet, packet)},
		"pcapng": {one, slices.Concat(one, little.packet(0, 0, packet))},
	} {
		for n := len(c.one) + 1; n < len(c.two); n++ {
			if got := summary(t, c.two[:n]); got != "1 pim hello\nframe 2: the capture is cut short" {
				t.Errorf("%s cut to %d bytes:\n%s", name, n, got)
			}
		}
		zipped := zip(t, c.two)
		for n := 2; n < len(zipped); n++ {
			if _, err := objects(t, zipped[:n]); err == nil || !strings.HasSuffix(err.Error(), "cut short") {
				t.Errorf("%s.gz cut to %d bytes: %v", name, n, err)
			}
		}
	}
}
