package dataplane_test

import (
	"context"
	"net/netip"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/google/gopacket/layers"

	"ramify/dataplane"
	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

func dropNamed(name string) (found dataplane.Drop) {
	for d := range dataplane.Drops() {
		if d.String() == name {
			found = d
		}
	}
	return found
}

func expectTraced(t *testing.T, trace *dataplane.Trace, want ...dataplane.Traced) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	var got []dataplane.Traced
	for p := trace.Next(ctx); p != nil; p = trace.Next(ctx) {
		got = append(got, *p)
	}
	if diff := cmp.Diff(want, got, cmpopts.IgnoreFields(dataplane.Traced{}, "At"), cmpopts.EquateComparable(mfib.Key{})); diff != "" {
		t.Error(diff)
	}
}

func TestATraceTellsEachPacketsFateAndChangesNone(t *testing.T) {
	r, in, wide, _ := eventRouter(t, mfib.Route{Accept: mfib.SetOf(0), Out: mfib.SetOf(1, 2), Watch: mfib.SetOf(0)})
	narrow := r.memory(2, 1)
	narrow.update(func(l *dataplane.Link) { l.MTU = 100 })
	trace, err := r.Trace(dataplane.TraceFilter{Groups: netip.PrefixFrom(udp4.Group, 32)}, 4)
	check(t, err)
	_, err = r.Trace(dataplane.TraceFilter{}, 1)
	expectError(t, err, "another trace is running; let it end first")

	other := xdptest.To("239.9.9.9")
	big := udp4.Numbered(1, 200).With(func(p *packet) { p.Flags = layers.IPv4DontFragment })
	expired := udp4.With(func(p *packet) { p.TTL = 1 })
	in.atOnce([][]byte{other.Frame(), udp4.Frame(), udp6.Frame(), big.Frame(), expired.Frame(), other.Frame()})
	wide.expect(wide.copyOf(other), wide.copyOf(udp4), wide.copyOf(udp6), wide.copyOf(big), wide.copyOf(other))
	released := wide.copyOf(udp4)
	check(t, r.Forward(mfib.SetOf(1), released[etherLen:]))
	wide.expect(released)
	in.deliver(udp4.Frame()) // one too many
	wide.expect(wide.copyOf(udp4))

	route := mfib.Key{Groups: allGroups[inet.IPv4]}
	expectTraced(t, trace,
		dataplane.Traced{Frame: udp4.Frame(), Route: route, Signal: mfib.Notice, Copies: []dataplane.TracedCopy{{Iface: 1, Frame: wide.copyOf(udp4)}, {Iface: 2, Frame: narrow.copyOf(udp4)}}},
		dataplane.Traced{Frame: big.Frame(), Route: route, Copies: []dataplane.TracedCopy{{Iface: 1, Frame: wide.copyOf(big)}}, Drops: []dataplane.TracedDrop{{Iface: 2, Why: dropNamed("too_big")}}},
		dataplane.Traced{Frame: expired.Frame(), Drops: []dataplane.TracedDrop{{Iface: 0, Why: dropNamed("ttl_expired")}}},
		dataplane.Traced{Origin: dataplane.Injected, Iface: 1, Frame: patched(released, 6, make([]byte, 6)...), Copies: []dataplane.TracedCopy{{Iface: 1, Frame: released}}})
	trace.Close()
}

func TestATraceSeesPIMAndTheVLANsOfATrunk(t *testing.T) {
	n := newTrunkNetwork(t, dataplane.Options{}, lab.Plan{})
	n.vlan(10, 100)
	to := n.vlan(11, 200)
	n.route(10, 11)
	hello := xdptest.Control(inet.PIM, "224.0.0.13")
	for _, c := range []struct {
		packet packet
		want   dataplane.Traced
	}{
		{hello, dataplane.Traced{Origin: dataplane.Punted}},
		{udp4, dataplane.Traced{Route: mfib.Key{Groups: allGroups[inet.IPv4]}, Copies: []dataplane.TracedCopy{{Iface: 11, Frame: to.copyOf(on(200, udp4))}}}},
	} {
		trace, err := n.Trace(dataplane.TraceFilter{Ifaces: mfib.SetOf(10)}, 1)
		check(t, err)
		check(t, n.source.Inject(on(200, c.packet).Frame(), on(100, c.packet).Frame()))
		c.want.Iface, c.want.Frame = 10, c.packet.Frame()
		expectTraced(t, trace, c.want)
		trace.Close()
	}
}
