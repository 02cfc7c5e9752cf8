package config

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"ramify/pim"
	"ramify/pim/settings"
)

// leastSuppression keeps Register_Probe_Time below half of it (RFC 7761 4.11).
const leastSuppression = 2*settings.RegisterProbeTime + time.Second

func readSparse(file *table) pim.SparseOptions {
	t := file.table("sparse")
	switchover := get(t, "switchover", switchover)
	return pim.SparseOptions{
		SPTThreshold: switchover.bitsPerSecond, NeverSwitch: switchover.never,

		Keepalive:           get(t, "keepalive", duration(time.Second, maxPeriod)),
		AssertTime:          get(t, "assert_time", duration(settings.LeastAssertTime, maxPeriod)),
		RegisterSuppression: get(t, "register_suppression", duration(leastSuppression, maxPeriod)),
		RegisterRate:        get(t, "register_rate", integer(1, 1_000_000)),
		RegisterAccept:      get(t, "register_accept", registerAccept),
		RegisterSources:     get(t, "register_source", listOf(unicast)),
		AnycastRPs:          readAnycastRPs(file.tables("anycast_rp")),
		BorderRouters:       get(t, "border_routers", boolean),
	}
}

type switchoverPolicy struct {
	bitsPerSecond uint64
	never         bool
}

var bitRate = regexp.MustCompile(`^(\d{1,9}(?:\.\d+)?) ?([kmg]?)(?:bps|bit/s)$`)

func switchover(v value) (p switchoverPolicy, faults []fault) {
	text := strings.ToLower(v.text)
	if text == "immediate" || text == "never" {
		return switchoverPolicy{never: text == "never"}, nil
	}
	parts := bitRate.FindStringSubmatch(text)
	if parts == nil {
		return p, v.wrong("is not a rule for switching", `write "immediate", "never", or a rate like "500kbps" or "2Mbps"`)
	}
	n, _ := strconv.ParseFloat(parts[1], 64) // the pattern has checked it
	p.bitsPerSecond = uint64(n * map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[parts[2]])
	return p, nil
}

func registerAccept(v value) ([]netip.Prefix, []fault) {
	if len(v.list()) == 0 {
		return nil, v.wrong("with no routers is ambiguous", "list their addresses or subnets, or remove the key to allow all")
	}
	return listOf(func(v value) (netip.Prefix, []fault) {
		p, faults := prefix(v)
		if faults == nil && p.Addr().IsMulticast() {
			return p, v.wrong("is multicast", "give the addresses that routers send their Registers from")
		}
		return p, faults
	})(v)
}

func readAnycastRPs(tables []*table) []pim.AnycastRP {
	var all []pim.AnycastRP
	addresses := firstUse[inVRF[netip.Addr]]{}
	for _, t := range tables {
		rp := pim.AnycastRP{Address: need(t, "address", unicast), Members: need(t, "members", listOf(unicast))}
		all = append(all, rp)
		key := readVRF(t, rp.Address)
		if !t.sound("address", "members") {
			continue
		}
		if first, repeated := addresses.repeats(key, t.lineOf("address")); repeated {
			t.fail(t.lineOf("address"), fmt.Sprintf("the anycast RP %s is already on line %d", rp.Address, first), "list all its members there")
		}
		switch line := t.lineOf("members"); {
		case slices.Contains(rp.Members, rp.Address):
			t.fail(line, "members: "+rp.Address.String()+" is the address that they share", "give an address of each router that is its alone")
		case len(rp.Members) < 2:
			t.fail(line, "members: an anycast RP has two or more", "list every router that has the address, this one too")
		}
		for _, member := range rp.Members {
			checkFamily(t, "members", member, netip.PrefixFrom(rp.Address, rp.Address.BitLen()))
		}
	}
	return all
}
