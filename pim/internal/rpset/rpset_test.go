package rpset

import (
	"fmt"
	"math/big"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"ramify/internal/packet/inet"
)

var addr, prefix = netip.MustParseAddr, netip.MustParsePrefix

// offers reads lines of "origin groups mode [rp [priority or override]]".
func offers(family inet.Family, lines ...string) []Offer {
	var static, learned []Offer
	for _, line := range lines {
		words := append(strings.Fields(line), "", "")
		o := Offer{Mapping: Mapping{Origin: Origin(words[0]), Groups: prefix(words[1]), Mode: Mode(words[2])}, HashMask: 30}
		o.RP, _ = netip.ParseAddr(words[3])
		priority, _ := strconv.Atoi(words[4])
		if o.Priority, o.Override = uint8(priority), words[4] == "override"; o.Origin == Static {
			static = append(static, o)
		} else {
			learned = append(learned, o)
		}
	}
	return append(WithDefaults(static, family, true), learned...)
}

func lookup(all []Offer, group string) string {
	var s Set
	s.Replace(all)
	m, ok := s.Lookup(addr(group))
	switch {
	case !ok:
		return "none"
	case m.RP.IsValid():
		return fmt.Sprint(m.Origin, " ", m.Mode, " ", m.RP)
	}
	return fmt.Sprint(m.Origin, " ", m.Mode)
}

func TestLongestRangeWins(t *testing.T) {
	all := offers(inet.IPv4, "static 239.1.1.1/32 bidir 10.0.0.1", "static 239.0.0.0/16 bidir 10.0.0.2", "static 239.0.0.0/8 bidir 10.0.0.3",
		"static 239.2.0.0/16 bidir 10.0.0.4", "static 239.1.0.0/16 bidir 10.0.0.5")
	for group, rp := range map[string]string{"239.0.0.1": "10.0.0.2", "239.1.1.1": "10.0.0.1", "239.1.1.2": "10.0.0.5", "239.3.0.0": "10.0.0.3"} {
		if got := lookup(all, group); got != "static bidir "+rp {
			t.Errorf("%s maps to %s, want %s", group, got, rp)
		}
	}
	if got := lookup(all, "ff05::1"); got != "none" {
		t.Errorf("a group of the other family maps to %s", got)
	}
}

func TestEachStepOfTheSelection(t *testing.T) {
	for _, c := range []struct {
		group, want string
		runnerUp    Reason
		offers      []string
	}{
		{"ff7e:140:2001:db8::1", "embedded sparse 2001:db8::1", InEmbedded, []string{"static ff7e:140:2001:db8::1/128 bidir fd00::1 override"}},
		{"232.1.1.1", "default ssm", NeedsNoRP, []string{"bsr 232.1.1.0/24 bidir 10.0.0.1"}},
		{"232.1.1.1", "default ssm", Shorter, []string{"bsr 224.0.0.0/4 bidir 10.0.0.1"}},
		{"ff3e::1", "default ssm", NeedsNoRP, []string{"bsr ff3e::/32 sparse fd00::1"}},
		{"ff3e:30:2001::1", "none", "", nil},
		{"232.1.1.1", "static sparse 10.0.0.1", "", []string{"static 224.0.0.0/4 sparse 10.0.0.1"}},
		{"232.1.1.1", "static bidir 10.0.0.1", Shorter, []string{"static 232.1.0.0/16 bidir 10.0.0.1"}},
		{"232.2.1.1", "default ssm", "", []string{"static 232.1.0.0/16 bidir 10.0.0.1"}},
		{"239.1.1.1", "static dense", NeedsNoRP, []string{"static 239.0.0.0/8 dense", "bsr 239.1.0.0/16 sparse 10.0.0.1"}},
		{"239.1.1.1", "static sparse 10.0.0.1", Overridden, []string{"static 239.0.0.0/8 sparse 10.0.0.1 override", "bsr 239.1.1.1/32 bidir 10.0.0.2"}},
		{"239.1.1.1", "static sparse 10.0.0.2", Shorter, []string{"static 239.0.0.0/8 bidir 10.0.0.1 override", "static 239.1.0.0/16 sparse 10.0.0.2"}},
		{"238.1.1.1", "none", "", []string{"bsr 239.0.0.0/8 sparse 10.0.0.1"}},
		{"239.1.1.1", "static sparse 10.0.0.1", Shorter, []string{"static 239.1.0.0/16 sparse 10.0.0.1", "bsr 239.0.0.0/8 bidir 10.0.0.2"}},
		{"239.1.1.1", "static ssbidir 10.0.0.1", NotBidir, []string{"static 239.0.0.0/8 ssbidir 10.0.0.1", "bsr 239.0.0.0/8 sparse 10.0.0.2"}},
		{"239.1.1.1", "auto-rp sparse 10.0.0.1", WorseOrigin, []string{"static 239.0.0.0/8 sparse 10.0.0.2", "auto-rp 239.0.0.0/8 sparse 10.0.0.1"}},
		{"239.1.1.1", "bsr sparse 10.0.0.1", WorseOrigin, []string{"auto-rp 239.0.0.0/8 sparse 10.0.0.2", "bsr 239.0.0.0/8 sparse 10.0.0.1 200"}},
		{"239.1.1.1", "auto-rp dense", Negated, []string{"auto-rp 239.0.0.0/8 sparse 10.0.0.2", "auto-rp 239.0.0.0/8 dense"}},
		{"239.1.1.1", "auto-rp sparse 10.0.0.2", Shorter, []string{"auto-rp 239.1.0.0/16 sparse 10.0.0.2", "auto-rp 239.0.0.0/8 dense"}},
		{"239.1.1.1", "bsr bidir 10.0.0.1", WorsePriority, []string{"bsr 239.0.0.0/8 bidir 10.0.0.2 2", "bsr 239.0.0.0/8 bidir 10.0.0.1 1"}},
		{"239.1.1.0", "bsr sparse 10.0.0.1", LowerHash, []string{"bsr 239.0.0.0/8 sparse 10.0.0.2", "bsr 239.0.0.0/8 sparse 10.0.0.1"}},
		{"239.1.1.0", "bsr bidir 10.0.0.2", LowerAddress, []string{"bsr 239.0.0.0/8 bidir 10.0.0.2", "bsr 239.0.0.0/8 bidir 10.0.0.1"}},
		{"239.1.1.0", "auto-rp sparse 10.0.0.2", LowerAddress, []string{"auto-rp 239.0.0.0/8 sparse 10.0.0.2", "auto-rp 239.0.0.0/8 sparse 10.0.0.1"}},
		// Addresses that differ in the top bit alone have the same hash.
		{"239.1.1.1", "bsr sparse 138.0.0.1", LowerAddress, []string{"bsr 239.0.0.0/8 sparse 10.0.0.1", "bsr 239.0.0.0/8 sparse 138.0.0.1"}},
	} {
		all := offers(inet.FamilyOf(addr(c.group)), c.offers...)
		for range 2 {
			slices.Reverse(all)
			verdicts, _ := Explain(all, addr(c.group))
			runnerUp := append(verdicts, Verdict{}, Verdict{})[1].Lost
			if got := lookup(all, c.group); got != c.want || runnerUp != c.runnerUp {
				t.Errorf("%s among %q: %s, with a runner-up that is %q; want %s, %q", c.group, c.offers, got, runnerUp, c.want, c.runnerUp)
			}
		}
	}
}

func TestEmbeddedRP(t *testing.T) {
	for group, want := range map[string]string{
		"ff7e:140:2001:db8:beef:feed::1234": "2001:db8:beef:feed::1", // the examples of RFC 3956 5
		"ff75:f20:2001:db8::1":              "2001:db8::f",
		"ff7e:220:2001:db8:dead::1":         "2001:db8::2",
		"ff78:330:2001:db8:beef::1":         "2001:db8:beef::3",
		"ff7e:f121:2001:db8:ffff::1":        "2001:db8:8000::1", // reserved bits, and half a byte
		"ff7e:100:2001:db8::1":              "",
		"ff7e:141:2001:db8::1":              "",
		"ff7e:40:2001:db8::1":               "",
		"ff7e:140:fe80::1":                  "",
		"ff7e:140:ff05::1":                  "",
		"ff7e:140:0:db8::1":                 "",
		"fffe:140:2001:db8::1":              "",
	} {
		all := offers(inet.IPv6)
		_, problem := Explain(all, addr(group))
		if got := lookup(all, group); got != "embedded sparse "+want && (want != "" || got != "none") {
			t.Errorf("%s maps to %s, want %q", group, got, want)
		}
		if invalid := want == "" && EmbeddedRange.Contains(addr(group)); invalid != (problem != "") {
			t.Errorf("%s has the problem %q", group, problem)
		}
	}
	static := []Offer{{Mapping: Mapping{prefix("ff00::/8"), Bidir, addr("fd00::1"), Static}}}
	if got := lookup(WithDefaults(static, inet.IPv6, false), "ff7e:140:2001:db8::1"); got != "static bidir fd00::1" {
		t.Errorf("with embedded RPs off: %s", got)
	}
}

// formula is RFC 7761 4.7.2 in unbounded integers.
func formula(group netip.Addr, maskLen int, rp netip.Addr) uint32 {
	fold := func(n *big.Int) *big.Int {
		sum := new(big.Int)
		for ; n.Sign() > 0; n.Rsh(n, 32) {
			sum.Xor(sum, new(big.Int).And(n, big.NewInt(0xffffffff)))
		}
		return sum
	}
	advance := func(n *big.Int) *big.Int { return n.Add(n.Mul(n, big.NewInt(1103515245)), big.NewInt(12345)) }
	g, hostBits := new(big.Int).SetBytes(group.AsSlice()), uint(group.BitLen()-maskLen)
	value := advance(fold(g.Lsh(g.Rsh(g, hostBits), hostBits)))
	value = advance(value.Xor(value, fold(new(big.Int).SetBytes(rp.AsSlice()))))
	return uint32(value.Mod(value, big.NewInt(1<<31)).Uint64())
}

func TestHashFollowsTheFormula(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int{4, 16}).Draw(t, "size")
		group, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "group"))
		rp, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "rp"))
		maskLen := rapid.IntRange(0, 8*size).Draw(t, "mask")
		if got, want := Hash(group, uint8(maskLen), rp), formula(group, maskLen, rp); got != want {
			t.Errorf("%d, want %d", got, want)
		}
	})
}

// Lookup works from nested ranges, and Explain from all the offers for one group.
func TestLookupAgreesWithExplain(t *testing.T) {
	group := rapid.Custom(func(t *rapid.T) netip.Addr {
		return netip.AddrFrom4([4]byte{byte(rapid.IntRange(231, 233).Draw(t, "")), 0, 0, byte(rapid.IntRange(0, 15).Draw(t, ""))})
	})
	offer := rapid.Custom(func(t *rapid.T) Offer {
		o := Offer{HashMask: 31, Mapping: Mapping{
			Groups: netip.PrefixFrom(group.Draw(t, ""), rapid.SampledFrom([]int{4, 7, 8, 28, 29, 30, 32}).Draw(t, "")).Masked(),
			Origin: rapid.SampledFrom([]Origin{BSR, BSR, AutoRP, Static}).Draw(t, ""),
			Mode:   rapid.SampledFrom([]Mode{Sparse, Sparse, Bidir, Dense}).Draw(t, ""),
			RP:     netip.AddrFrom4([4]byte{10, 0, 0, byte(rapid.IntRange(1, 5).Draw(t, ""))}),
		}}
		switch flag := rapid.Bool().Draw(t, ""); {
		case o.Origin == Static:
			o.Override = flag
		case o.Origin == BSR && flag:
			o.Priority = 1
		}
		if o.Mode == Dense {
			o.RP = netip.Addr{}
		}
		return o
	})
	rapid.Check(t, func(t *rapid.T) {
		all := rapid.SliceOfDistinct(offer, func(o Offer) Mapping {
			if o.Origin == Static {
				return Mapping{Groups: o.Groups}
			}
			return o.Mapping
		}).Draw(t, "offers")
		var s Set
		s.Replace(all)
		for _, g := range rapid.SliceOfN(group, 20, 20).Draw(t, "groups") {
			verdicts, _ := Explain(all, g)
			got, _ := s.Lookup(g)
			if want := append(verdicts, Verdict{})[0]; got != want.Mapping || want.Lost != "" {
				t.Fatalf("%v maps to %v, but is explained by %v", g, got, verdicts)
			}
			var longest Mapping
			for _, m := range s.Mappings() {
				if m.Groups.Contains(g) {
					longest = m
				}
			}
			if longest.Mode != got.Mode || got.Mode.Bidirectional() && longest.RP != got.RP {
				t.Fatalf("%v maps to %v, but its longest range is %v", g, got, longest)
			}
		}
	})
}

func TestReplaceReportsOnlyRealChanges(t *testing.T) {
	const first, second = "bsr 239.0.0.0/8 sparse 10.0.0.1 1", "bsr 239.0.0.0/8 sparse 10.0.0.2 1"
	var s Set
	for _, step := range []struct {
		changed bool
		offers  []string
	}{
		{true, []string{"static 239.0.0.0/8 sparse 10.0.0.1"}},
		{false, []string{first}},
		{false, []string{first, "bsr 239.0.0.0/8 sparse 10.0.0.2 2", "bsr 232.0.0.0/9 bidir 10.0.0.2"}},
		{true, []string{first, second}},
		{false, []string{second, first}},
		{true, []string{first, "bsr 239.0.0.0/8 sparse 10.0.0.3 1"}},
		{true, []string{"bsr 239.0.0.0/8 bidir 10.0.0.1"}},
		{true, nil},
	} {
		if changed := s.Replace(offers(inet.IPv4, step.offers...)); changed != step.changed {
			t.Errorf("%q: changed is %t", step.offers, changed)
		}
	}
}

func BenchmarkLookup(b *testing.B) {
	for _, ranges := range []int{1, 16384} {
		var lines []string
		for i := range ranges {
			for rp := range 2 {
				lines = append(lines, fmt.Sprintf("bsr 239.%d.%d.0/24 sparse 10.0.0.%d", i>>8, i&255, rp+1))
			}
		}
		var s Set
		s.Replace(offers(inet.IPv4, lines...))
		b.Run(fmt.Sprint(ranges, " ranges"), func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i = (i + 7919) % ranges {
				s.Lookup(netip.AddrFrom4([4]byte{239, byte(i >> 8), byte(i), 1}))
			}
		})
	}
}
