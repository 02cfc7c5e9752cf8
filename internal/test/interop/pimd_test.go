//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/google/gopacket/layers"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/pim/wire"
)

func TestTheBootstrapMessagesOfPimdParse(t *testing.T) {
	t.Parallel()
	l := routed(t, lab.Wire("a", "h1", "pimd"), lab.LAN("b", "pimd", "r1"))
	g, capture := guest.Boot(t, l.Node("pimd")), labtest.Capture(t, l.Link("b"))
	bsr, rp := g.Node.Port("b").Addr(inet.IPv4), g.Node.Port("a").Addr(inet.IPv4)
	pimd := g.StartPimd(t, fmt.Sprintf("bsr-candidate %v priority 42\nrp-candidate %v time 10 priority 17\ngroup-prefix 239.1.0.0 masklen 16", bsr, rp))
	// A new neighbour gets the RP set at once, where an old one waits for the next flood.
	guest.Await(t, "pimd to accept itself as an RP", func() bool { return strings.Contains(pimd.Log(), "New RP candidate") })
	labtest.StartAll(t, l, "", "r1")

	var got *wire.Bootstrap
	guest.Await(t, "a Bootstrap message with an RP", func() bool {
		for _, m := range pimFrom(t, capture, g.Node.Port("b")) {
			if b, ok := m.(*wire.Bootstrap); ok && len(b.Ranges) > 0 {
				got = b
			}
		}
		return got != nil
	})
	var holdtime wire.Holdtime
	for _, candidate := range got.Ranges[0].RPs {
		if holdtime = candidate.Holdtime; holdtime == 0 || holdtime > 25 {
			t.Errorf("the holdtime is %v, want what is left of 2.5 periods", holdtime)
		}
	}
	want := &wire.Bootstrap{FragmentTag: got.FragmentTag, HashMaskLen: 30, Priority: 42, BSR: bsr, Ranges: []wire.Range{{
		Group: wire.Group{Prefix: netip.MustParsePrefix("239.1.0.0/16")}, RPCount: 1,
		RPs: []wire.RP{{Addr: rp, Holdtime: holdtime, Priority: 17}},
	}}}
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); diff != "" {
		t.Errorf("the Bootstrap message (-want +got):\n%s", diff)
	}
}

// pimFrom returns the PIM messages that a port has sent, which must all parse and
// have the right checksum.
func pimFrom(t *testing.T, c *lab.Capture, port *lab.Port) (messages []wire.Message) {
	t.Helper()
	for _, f := range labtest.SentBy(c, port) {
		ip, ok := f.Packet().NetworkLayer().(*layers.IPv4)
		if !ok || ip.Protocol != layers.IPProtocol(inet.PIM) {
			continue
		}
		m, err := wire.Parse(ip.Payload, netip.AddrFrom4([4]byte(ip.SrcIP)), netip.AddrFrom4([4]byte(ip.DstIP)))
		if err != nil {
			t.Fatalf("%s sent %x: %v", port.Node.Name, ip.Payload, err)
		}
		messages = append(messages, m)
	}
	return messages
}
