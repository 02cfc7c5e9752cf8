package config

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"ramify/pim"
)

func TestDiscoveryKeys(t *testing.T) {
	c := mustParse(t, `
rp = {embedded = false, learned_bidir = "ssbidir"}
bsr = {unicast = false, interval = "10s", advertise_interval = 5, ignore = "239.9.0.0/16"}
auto_rp = {listen = true, agents = "192.0.2.0/24", ignore = "239.8.0.0/16"}
interface = [{name = "eth0", bsr_border = true}]
candidate_bsr = [
  {address = "192.0.2.1"},
  {address = "2001:db8::1"},
  {address = "2001:db8::1", zone = "ff05::/16", priority = 0, hash_mask_length = 0, allow_rps = "2001:db8::/32"},
]
candidate_rp = [
  {address = "192.0.2.1", groups = "239.0.0.0/8", mode = "bidir"},
  {address = "192.0.2.1", groups = "238.0.0.0/8", mode = "sparse", priority = 0},
]`)
	v4, v6 := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")
	only := func(p string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(p)} }
	want := pim.Discovery{
		NoEmbedded: true, LearnedBidir: pim.SSBidir,
		BSR: pim.BSROptions{
			NoUnicast: true, Interval: 10 * time.Second, AdvertiseInterval: 5 * time.Second, Ignore: only("239.9.0.0/16"),
			Candidates: []pim.CandidateBSR{
				{Address: v4, Priority: 64, HashMask: 30},
				{Address: v6, Priority: 64, HashMask: 126},
				{Address: v6, Zone: only("ff05::/16")[0], AllowRPs: only("2001:db8::/32")},
			},
			RPs: []pim.CandidateRP{{Address: v4, Groups: only("239.0.0.0/8"), Bidir: true, Priority: 192}, {Address: v4, Groups: only("238.0.0.0/8")}},
		},
		AutoRP: pim.AutoRPOptions{Listen: true, Agents: only("192.0.2.0/24"), Ignore: only("239.8.0.0/16")},
	}
	if diff := cmp.Diff(want, c.PIM.Discovery, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); diff != "" || !c.PIM.Interfaces[0].BSRBorder {
		t.Errorf("the border is %t, and (-want +got):\n%s", c.PIM.Interfaces[0].BSRBorder, diff)
	}
	if !mustParse(t, "[bsr]\nlisten = false").PIM.Discovery.BSR.Off {
		t.Error("the listener is on")
	}
}

func TestWrongDiscovery(t *testing.T) {
	const (
		bsr = "[[candidate_bsr]]\naddress = '192.0.2.1'\n"
		rp  = "[[candidate_rp]]\naddress = '192.0.2.1'\nmode = 'bidir'\n"
	)
	for text, want := range map[string]string{
		"[[candidate_bsr]]":             `1: [[candidate_bsr]] has no address`,
		bsr + "hash_mask_length = 33":   `3: hash_mask_length: "33" is out of range; use a whole number from 0 to 32`,
		bsr + "zone = 'ff05::/16'":      `2: address: 192.0.2.1 is not IPv6`,
		bsr + "zone = 'ff15::/16'":      `3: zone: "ff15::/16" is not an IPv6 scope`,
		bsr + "allow_rps = []":          `3: allow_rps: a list with no addresses is ambiguous`,
		bsr + bsr:                       `3: the candidate on line 1 stands in the same election`,
		bsr + "[bsr]\nlisten = false":   `4: a candidate BSR or RP has to listen`,
		rp + "groups = []":              `4: groups: the list is empty`,
		rp + "groups = 'ff05::/16'":     `2: address: 192.0.2.1 is not IPv6`,
		"[bsr]\ninterval = '500ms'":     `2: interval: "500ms" is out of range`,
		"[auto_rp]\nagents = 'fd00::1'": `2: agents: "fd00::1" is IPv6, which has no Auto-RP`,

		strings.Repeat(rp+"groups = '239.0.0.0/8'\n", 2): `8: 192.0.2.1 is already a candidate for 239.0.0.0/8 on line 4`,
	} {
		if _, err := Parse("f", []byte(text)); err == nil || !strings.HasPrefix(err.Error(), "f:"+want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q gives %v, want %s", text, err, want)
		}
	}
}

func TestARangeOfEmbeddedRPsDrawsAWarning(t *testing.T) {
	const text = eth0 + "[[range]]\ngroups = 'ff00::/8'\nmode = 'dense'\n[[range]]\ngroups = 'ff7e::/16'\nmode = 'dense'\n"
	if w := mustParse(t, text).Warnings; len(w) != 1 || w[0].Line != 7 {
		t.Errorf("warnings: %v", w)
	}
	if w := mustParse(t, text+"[rp]\nembedded = false").Warnings; len(w) > 0 {
		t.Errorf("with embedded RPs off: %v", w)
	}
}
