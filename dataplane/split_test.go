package dataplane

import (
	"bytes"
	"testing"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
)

// FuzzSplit requires that the parts of any packet are whole packets, and together its payload.
func FuzzSplit(f *testing.F) {
	for _, group := range []string{"239.1.1.1", "ff05::1"} {
		ip := xdptest.To(group).Numbered(1, 4000).Frame()[etherLen:]
		f.Add(ip, uint8(unix.VIRTIO_NET_HDR_GSO_UDP_L4), uint16(1316), uint16(1500))
		f.Add(ip, uint8(unix.VIRTIO_NET_HDR_GSO_NONE), uint16(0), uint16(1500))
		f.Add(ip, uint8(unix.VIRTIO_NET_HDR_GSO_TCPV4), uint16(100), uint16(1500))
	}
	f.Fuzz(func(t *testing.T, ip []byte, kind uint8, size, mtu uint16) {
		whole, _ := inet.Parse(ip)
		var parts [][]byte
		if !split(ip, merge{kind: kind, segmentSize: size}, int(mtu), nil, func(p []byte) { parts = append(parts, bytes.Clone(p)) }) {
			if kind == unix.VIRTIO_NET_HDR_GSO_NONE || parts != nil {
				t.Fatalf("it refused a packet of kind %d, after %d parts", kind, len(parts))
			}
			return
		}
		if kind == unix.VIRTIO_NET_HDR_GSO_NONE && len(parts) == 1 && bytes.Equal(parts[0], ip) {
			return
		}
		var joined []byte
		for n, part := range parts {
			d, ok := inet.Parse(part)
			if !ok || d.Missing > 0 || d.Source != whole.Source || d.Source.Is4() && inet.Sum(0).Add(part[:part[0]&15*4]).Checksum() != 0 {
				t.Fatalf("part %d is %x", n, part)
			}
			if kind != unix.VIRTIO_NET_HDR_GSO_NONE {
				if inet.PseudoHeader(d.Source, d.Destination, inet.UDP, len(d.Payload)).Add(d.Payload).Checksum() != 0 || len(d.Payload)-udpLen > int(size) {
					t.Fatalf("datagram %d is %x", n, part)
				}
				d.Payload = d.Payload[udpLen:]
			} else if d.More != (n < len(parts)-1) {
				t.Fatalf("fragment %d of %d has More %t", n, len(parts), d.More)
			}
			joined = append(joined, d.Payload...)
		}
		want := whole.Payload
		if kind != unix.VIRTIO_NET_HDR_GSO_NONE {
			want = want[udpLen:]
		}
		if len(parts) == 0 && len(want) > 0 || !bytes.HasSuffix(joined, want) {
			t.Fatalf("%d parts hold %d bytes of %d", len(parts), len(joined), len(want))
		}
	})
}
