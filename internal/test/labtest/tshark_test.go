package labtest_test

import (
	"bytes"
	"slices"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/pim/wire"
)

// FRR's Null-Registers have no checksum in their inner header, and one may come after Ramify has stopped.
func TestAFaultThatTheKernelQuotesIsOnlyItsSenders(t *testing.T) {
	l := labtest.Build(t, lab.LAN("lan", "dr", "rp"))
	capture, dr, rp := labtest.Capture(t, l.Link("lan")), l.Node("dr").Port("lan"), l.Node("rp").Port("lan")
	inner := [inet.Families][]byte{
		{0x45, 0, 0, 20, 0, 0, 0, 0, 0, 103, 0, 0, 10, 5, 0, 5, 239, 1, 0, 3},
		{0x60, 0, 0, 0}, // cut short
	}
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		register := xdptest.Packet{From: dr.MAC, To: rp.MAC, Source: dr.Addr(f), Group: rp.Addr(f), TTL: 64, Protocol: inet.PIM}
		register.Payload = wire.Marshal(&wire.Register{Null: true, Packet: inner[f]}, dr.Addr(f), rp.Addr(f))
		labtest.Check(t, dr.Inject(register.Frame()))
		var answers []lab.Frame
		labtest.Await(t, "the kernel's answer", func() bool {
			answers = labtest.SentBy(capture, rp)
			return slices.ContainsFunc(answers, func(a lab.Frame) bool { return bytes.Contains(a.Bytes, register.Payload) })
		})
		if got := labtest.Faults(t, []lab.Frame{{Bytes: register.Frame()}}); len(got) != 1 {
			t.Errorf("the Register has the faults %q", got)
		}
		labtest.Faultless(t, answers)
	})
}
