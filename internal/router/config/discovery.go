package config

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

// maxBSRPeriod is the longest of which 2.5 fit a holdtime (RFC 5059 4.2).
const maxBSRPeriod = 26214 * time.Second

func readDiscovery(file *table, c *pim.Config) pim.Discovery {
	rp, bsr, autoRP := file.table("rp"), file.table("bsr"), file.table("auto_rp")
	d := pim.Discovery{
		NoEmbedded:   turnedOff(rp, "embedded"),
		LearnedBidir: get(rp, "learned_bidir", keyword(pim.Bidir, pim.SSBidir)),
		BSR: pim.BSROptions{
			Off:               turnedOff(bsr, "listen"),
			NoUnicast:         turnedOff(bsr, "unicast"),
			Interval:          get(bsr, "interval", duration(time.Second, maxBSRPeriod)),
			AdvertiseInterval: get(bsr, "advertise_interval", duration(time.Second, maxBSRPeriod)),
			Ignore:            get(bsr, "ignore", listOf(groups)),
			Candidates:        readCandidateBSRs(file.tables("candidate_bsr")),
			RPs:               readCandidateRPs(file.tables("candidate_rp")),
		},
		AutoRP: pim.AutoRPOptions{
			Listen: get(autoRP, "listen", boolean),
			Agents: get(autoRP, "agents", allowList(onlyIPv4(sources))),
			Ignore: get(autoRP, "ignore", listOf(onlyIPv4(groups))),
		},
	}
	if d.BSR.Off && len(d.BSR.Candidates)+len(d.BSR.RPs) > 0 {
		bsr.fail(bsr.lineOf("listen"), "a candidate BSR or RP has to listen", "remove listen = false, or the candidates")
	}
	if !d.NoEmbedded {
		warnOfEmbedded(file, c.Ranges)
	}
	return d
}

// turnedOff reads a key that is true by default.
func turnedOff(t *table, key string) bool {
	on := get(t, key, pointerTo(boolean))
	return on != nil && !*on
}

// octet reads a number of one byte whose default is not zero.
func octet(t *table, key string, byDefault, most int) uint8 {
	return uint8(*cmp.Or(get(t, key, pointerTo(integer(0, most))), &byDefault))
}

type election struct {
	family inet.Family
	zone   netip.Prefix
}

func electionOf(c pim.CandidateBSR) election { return election{inet.FamilyOf(c.Address), c.Zone} }

func readCandidateBSRs(tables []*table) (all []pim.CandidateBSR) {
	elections := firstUse[inVRF[election]]{}
	for _, t := range tables {
		address := need(t, "address", unicast)
		bits := cmp.Or(address.BitLen(), 128)
		c := pim.CandidateBSR{
			Address:  address,
			Zone:     get(t, "zone", zone),
			Priority: octet(t, "priority", 64, math.MaxUint8), // the defaults of RFC 5059 4.1
			HashMask: octet(t, "hash_mask_length", bits-2, bits),
			AllowRPs: get(t, "allow_rps", allowList(sources)),
		}
		checkFamily(t, "address", address, c.Zone)
		if key := readVRF(t, electionOf(c)); t.sound("address", "zone") {
			if first, repeated := elections.repeats(key, t.line); repeated {
				t.fail(t.line, fmt.Sprintf("the candidate on line %d stands in the same election", first), "keep one for each family and zone")
			}
		}
		all = append(all, c)
	}
	return all
}

func readCandidateRPs(tables []*table) (all []pim.CandidateRP) {
	type offer struct {
		rp     netip.Addr
		groups netip.Prefix
	}
	offers := firstUse[inVRF[offer]]{}
	for _, t := range tables {
		c := pim.CandidateRP{
			Address:  need(t, "address", unicast),
			Groups:   need(t, "groups", listOf(groups)),
			Bidir:    need(t, "mode", keyword(pim.Bidir, pim.Sparse)) == pim.Bidir,
			Priority: octet(t, "priority", 192, math.MaxUint8), // RFC 5059 3.2
		}
		vrf := readVRF(t, offer{}).vrf
		doubtGroups(t, "groups")
		if len(c.Groups) == 0 && t.sound("groups") {
			t.fail(t.lineOf("groups"), "groups: the list is empty", `name a range, such as "239.0.0.0/8"`)
		}
		for _, g := range c.Groups {
			checkFamily(t, "address", c.Address, g)
			if first, repeated := offers.repeats(inVRF[offer]{vrf, offer{c.Address, g}}, t.lineOf("groups")); repeated && c.Address.IsValid() {
				t.fail(t.lineOf("groups"), fmt.Sprintf("%s is already a candidate for %s on line %d", c.Address, g, first), "keep one")
			}
		}
		all = append(all, c)
	}
	return all
}

// zone parses an admin scope zone. In IPv6 that is a scope, whatever the flags.
func zone(v value) (netip.Prefix, []fault) {
	p, faults := groups(v)
	if faults == nil && p.Addr().Is6() && (p.Bits() != 16 || p.Addr().As16()[1]>>4 != 0) {
		return p, v.wrong("is not an IPv6 scope", `write ff0x::/16 for the scope x, as in "ff05::/16"`)
	}
	return p, faults
}

// allowList refuses an empty list, which reads as nobody but would admit all.
func allowList(parse parser[netip.Prefix]) parser[[]netip.Prefix] {
	return func(v value) ([]netip.Prefix, []fault) {
		if len(v.list()) == 0 {
			return nil, v.wrong("with no addresses is ambiguous", "remove the key to allow all")
		}
		return listOf(parse)(v)
	}
}

func onlyIPv4(parse parser[netip.Prefix]) parser[netip.Prefix] {
	return func(v value) (netip.Prefix, []fault) {
		p, faults := parse(v)
		if faults == nil && p.Addr().Is6() {
			return p, v.wrong("is IPv6, which has no Auto-RP", "remove it")
		}
		return p, faults
	}
}

// warnOfEmbedded reports the ranges that embedded RPs leave without effect.
func warnOfEmbedded(file *table, ranges []pim.Range) {
	embedded := netip.MustParsePrefix("ff70::/12")
	tables := file.childrenUnder("[[range]]")
	for i, r := range ranges {
		if r.Groups.Bits() >= embedded.Bits() && embedded.Contains(r.Groups.Addr()) {
			file.warn(tables[i].lineOf("groups"), fmt.Sprintf("the range %s has no effect, since its groups name their own RPs", r.Groups),
				"remove it, or set embedded = false in [rp]")
		}
	}
}
