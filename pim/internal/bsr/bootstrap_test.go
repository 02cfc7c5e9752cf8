package bsr

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ramify/internal/packet/inet"
	"ramify/pim/wire"
)

// numbered returns an address that ends in n.
func numbered(base netip.Addr, n int) netip.Addr {
	b := base.AsSlice()
	b[len(b)-1] = byte(n)
	a, _ := netip.AddrFromSlice(b)
	return a
}

func TestFragmentsFitAndComeTogetherInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		family := rapid.IntRange(0, 1).Draw(t, "family")
		bsr, group := netip.MustParseAddr([]string{"10.0.0.1", "fd00::1"}[family]), netip.MustParseAddr([]string{"239.0.0.0", "ff05::"}[family])
		mtu, zone := rapid.IntRange(256, 1500).Draw(t, "mtu"), rapid.Bool().Draw(t, "scoped")
		m := &wire.Bootstrap{BSR: bsr, FragmentTag: 7, Priority: 8, HashMaskLen: 9}
		for i, rps := range rapid.SliceOfN(rapid.OneOf(rapid.IntRange(0, 3), rapid.IntRange(0, 255)), 0, 40).Draw(t, "ranges") {
			r := wire.Range{Group: wire.Group{Prefix: netip.PrefixFrom(numbered(group, i), group.BitLen()), AdminScope: zone && i == 0}, RPCount: uint8(rps)}
			for rp := range rps {
				r.RPs = append(r.RPs, wire.RP{Addr: numbered(bsr, rp), Holdtime: 150})
			}
			m.Ranges = append(m.Ranges, r)
		}

		size := func(f *wire.Bootstrap) int { return inet.Family(family).HeaderLen() + len(wire.Marshal(f, bsr, bsr)) }
		all, together := fragments(m, mtu), newBootstrap(m)
		if size(m) <= mtu && len(all) != 1 {
			t.Fatalf("a message that fits is in %d fragments", len(all))
		}
		for _, f := range rapid.Permutation(all).Draw(t, "order") {
			if size(f) > mtu || !together.has(f) || scoped(f) != scoped(m) || scoped(m) && f.Ranges[0].Group != m.Ranges[0].Group {
				t.Fatalf("a fragment of %d bytes is %+v", size(f), f)
			}
			for _, r := range f.Ranges {
				if together.add(r); len(r.RPs) > 0 && !whole(r) && r.RPCount <= 3 {
					t.Fatalf("a short range is split: %+v", r)
				}
			}
		}
		got := together.message()
		slices.SortFunc(got.Ranges, func(a, b wire.Range) int { return a.Group.Prefix.Compare(b.Group.Prefix) })
		for _, r := range got.Ranges {
			slices.SortFunc(r.RPs, func(a, b wire.RP) int { return a.Addr.Compare(b.Addr) })
		}
		if !bytes.Equal(wire.Marshal(got, bsr, bsr), wire.Marshal(m, bsr, bsr)) {
			t.Fatalf("they come together as %+v", got)
		}
	})
}

func TestRandOverride(t *testing.T) {
	w := func(priority uint8, addr string) weight { return weight{priority, netip.MustParseAddr(addr)} }
	for _, c := range []struct {
		own, stored weight
		seconds     float64
	}{
		{w(64, "10.0.0.1"), weight{}, 5},
		{w(64, "10.0.0.9"), w(64, "10.0.0.1"), 5},
		{w(64, "10.0.0.1"), w(64, "10.0.1.0"), 5 + 8.0/16},
		{w(64, "fd00::1"), w(64, "fd00::1:0"), 5 + 16.0/64},
		{w(64, "64.0.0.0"), w(67, "10.0.0.1"), 5 + 2*2 + 1.5},
		{w(0, "c000::"), w(255, "fd00::1"), 5 + 2*8 + 0.5},
	} {
		if got := timingOf(Config{}).override(c.own, c.stored); got != time.Duration(c.seconds*float64(time.Second)) {
			t.Errorf("%v after %v waits %v, want %v s", c.own, c.stored, got, c.seconds)
		}
	}
}
