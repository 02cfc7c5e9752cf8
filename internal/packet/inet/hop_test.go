package inet_test

import (
	"bytes"
	"net/netip"
	"testing"

	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
)

func TestHop(t *testing.T) {
	const etherLen = 14
	for _, group := range []string{"239.1.1.1", "ff05::1"} {
		p := xdptest.To(group)
		ip := func(change func(*xdptest.Packet)) []byte { return p.With(change).Frame()[etherLen:] }
		whole := ip(func(*xdptest.Packet) {})
		if got := inet.Hop(append(bytes.Clone(whole), 0, 0)); !bytes.Equal(got, ip(func(p *xdptest.Packet) { p.TTL-- })) {
			t.Errorf("%s: got %x", group, got)
		}
		for name, packet := range map[string][]byte{
			"TTL 1":            ip(func(p *xdptest.Packet) { p.TTL = 1 }),
			"unicast":          ip(func(p *xdptest.Packet) { p.Group = p.Source }),
			"multicast source": ip(func(p *xdptest.Packet) { p.Source = p.Group }),
			"cut short":        whole[:len(whole)-1],
		} {
			if inet.Hop(packet) != nil {
				t.Errorf("%s: forwarded a packet that is %s", group, name)
			}
		}
	}

	d := inet.Datagram{Source: netip.MustParseAddr("192.0.2.1"), Destination: netip.MustParseAddr("239.1.1.1"), TTL: 9}
	header := d.Header(0)
	if inet.Hop(header) == nil {
		t.Error("refused what Header made")
	}
	if header[10]++; inet.Hop(header) != nil {
		t.Error("forwarded a packet with a bad header checksum")
	}
}
