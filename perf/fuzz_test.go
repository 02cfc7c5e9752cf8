package perf

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/rig"
	"ramify/perf/internal/unit"
)

// FuzzFlags checks that the value of a flag is refused in words that are safe to
// print, or is within its bounds and means the same when it is written out again.
func FuzzFlags(f *testing.F) {
	for _, text := range []string{
		"", "239.1.1.1", "239.1.0.0/16", "ff05::1+10k", "10.0.0.1-10.0.1.9", "2001:db8::ffff:ffff+2", "eth0=10.0.0.2@10.0.0.1", "eth0@fe80::1",
		"500", "1.5Mpps", "1Gbps", "max", "NaN", "0x1p4k", "imix", "84-99", "84:7,594:4,1518", "IGMPv2", "mldv2", "\x1b[2J\xff",
	} {
		f.Add(text, false)
		f.Add(text, true)
	}
	f.Fuzz(func(t *testing.T, text string, is6 bool) {
		v := flagValue{t, text, map[bool]inet.Family{false: inet.IPv4, true: inet.IPv6}[is6]}
		v.checkRanges()
		v.checkQuantities()
		v.checkSizes()
		if p, err := host.ParseProtocol(text, v.family, false); v.accepted(err) {
			v.require(p, text == "" || strings.EqualFold(text, p.Name(v.family)))
		}
		if p, err := rig.ParsePlug(text, v.family); v.accepted(err) {
			v.require(p, p.Name != "" && strings.HasPrefix(text, p.Name) && p.Router.IsValid() == strings.Contains(text, "@") &&
				(p.Address.IsValid() || p.Router.IsValid() || p.Name == text))
		}
	})
}

type flagValue struct {
	t      *testing.T
	text   string
	family inet.Family
}

func (v flagValue) accepted(err error) bool {
	v.t.Helper()
	if text := fmt.Sprint(err); !utf8.ValidString(text) || strings.ContainsFunc(text, func(c rune) bool { return !unicode.IsPrint(c) }) {
		v.t.Fatalf("the error is %q", text)
	}
	return err == nil
}

func (v flagValue) require(got any, holds bool) {
	v.t.Helper()
	if !holds {
		v.t.Fatalf("%q is read as %#v", v.text, got)
	}
}

func (v flagValue) checkRanges() {
	if r, err := packet.ParseRange(v.text); v.accepted(err) {
		v.require(r, r.Count >= 1 && r.Count <= packet.MaxFlows && !r.Last().Less(r.First))
		for _, spelling := range []string{r.String(), fmt.Sprint(r.First, "-", r.Last())} {
			again, err := packet.ParseRange(spelling)
			v.require(r, err == nil && again == r)
		}
	}
	if r, err := packet.ParseGroups(v.text); v.accepted(err) {
		v.require(r, inet.Routable(r.At(r.Count()/2)))
	}
	if r, err := packet.ParseSources(v.text, v.family); v.accepted(err) {
		v.require(r, r.Family() == v.family && !r.At(r.Count()/2).IsMulticast())
	}
}

func (v flagValue) checkQuantities() {
	if n, err := unit.ParseCount(v.text); v.accepted(err) {
		again, err := unit.ParseCount(strconv.FormatUint(n, 10))
		v.require(n, n > 0 && err == nil && again == n)
	}
	if rate, err := unit.ParseRate(v.text, 64); v.accepted(err) {
		v.require(rate, rate > 0 && !math.IsInf(rate, 0) || rate == 0 && strings.EqualFold(v.text, "max"))
	}
}

func (v flagValue) checkSizes() {
	const longest = 24 // a list of wide sweeps takes seconds to interleave
	if sizes, err := packet.ParseSizes(v.text[:min(len(v.text), longest)], v.family); v.accepted(err) {
		v.require(sizes, len(sizes) > 0 && slices.Min(sizes) >= packet.MinSize(v.family) && slices.Max(sizes) <= packet.MaxSize)
	}
}
