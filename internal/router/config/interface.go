package config

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/pim"
	"ramify/pim/settings"
)

// The longest times that the messages can carry.
const (
	maxPeriod        = 18724 * time.Second      // 3.5 of them are a finite holdtime (RFC 7761 4.9.2, 4.11)
	maxPropagation   = 32767 * time.Millisecond // RFC 7761 4.9.2
	maxOverride      = 65535 * time.Millisecond
	maxQueryInterval = 31744 * time.Second // RFC 3376 4.1.7
	maxResponse      = 31744 * tenth       // RFC 3376 4.1.1
	maxIGMPv2        = 255 * tenth         // RFC 2236 2.2
	maxMLDv1         = 65535 * time.Millisecond

	tenth = time.Second / 10 // IGMP's unit
)

func (c *Config) readInterfaces(tables []*table, names *interfaceNames) {
	c.XDP, c.Memifs = map[string]xdp.Choice{}, map[string]string{}
	for _, t := range tables {
		i := pim.Interface{
			Name:      need(t, "name", interfaceName),
			Passive:   get(t, "passive", boolean),
			Proxy:     get(t, "proxy", boolean),
			Neighbors: get(t, "neighbors", neighbors),

			Boundary:       get(t, "boundary", listOf(groups)),
			SourceBoundary: get(t, "source_boundary", listOf(sources)),
			TTLThreshold:   uint8(get(t, "ttl_threshold", integer(0, math.MaxUint8))),
			BSRBorder:      get(t, "bsr_border", boolean),
			DenseRegion:    get(t, "dense_region", boolean),

			DRPriority:        get(t, "dr_priority", pointerTo(integer[uint32](0, math.MaxUint32))),
			HelloInterval:     get(t, "hello_interval", duration(10*time.Millisecond, maxPeriod)),
			JoinPruneInterval: get(t, "join_prune_interval", duration(time.Second, maxPeriod)),
			PropagationDelay:  get(t, "propagation_delay", duration(time.Millisecond, maxPropagation)),
			OverrideInterval:  get(t, "override_interval", duration(time.Millisecond, maxOverride)),
			OfferInterval:     get(t, "offer_interval", duration(time.Millisecond, time.Second)),
			BFD:               get(t, "bfd", duration(10*time.Millisecond, time.Minute)),

			IGMPVersion:        get(t, "igmp_version", integer(1, 3)),
			MLDVersion:         get(t, "mld_version", integer(1, 2)),
			Robustness:         get(t, "robustness", integer(1, 7)),
			QueryInterval:      get(t, "query_interval", duration(time.Second, maxQueryInterval)),
			QueryResponse:      get(t, "query_response_interval", duration(tenth, maxResponse)),
			LastMemberInterval: get(t, "last_member_interval", duration(tenth, maxResponse)),
			FastLeave:          get(t, "fast_leave", boolean),
			StaticJoins:        get(t, "static_joins", listOf(join)),
		}
		if mode := get(t, "xdp", keyword("auto", xdp.UseZeroCopy, xdp.UseCopy, xdp.UseGeneric, xdp.Off)); mode != xdp.Auto && mode != "auto" {
			c.XDP[i.Name] = mode
		}
		c.readMemif(t, i.Name)
		if i.Passive && i.BFD > 0 {
			t.warn(t.lineOf("bfd"), "bfd has no effect on a passive interface, which has no neighbors", "remove one of the two keys")
		}
		doubtInterface(t, &i)
		checkProxy(t, &i)
		checkJoins(t, &i)
		checkQueryInterval(t, &i)
		checkResponseFits(t, &i, "query_response_interval", i.QueryResponse)
		checkResponseFits(t, &i, "last_member_interval", i.LastMemberInterval)
		names.declare(i.Name, t.lineOf("name"))
		c.PIM.Interfaces = append(c.PIM.Interfaces, i)
	}
}

// proxyKeys are those that a proxy's upstream interface has a use for.
var proxyKeys = []string{"name", "proxy", "xdp", "memif", "passive", "boundary", "source_boundary", "ttl_threshold", "igmp_version", "mld_version", "robustness", "static_joins"}

// checkProxy names the keys that a proxy's upstream interface has no use for.
func checkProxy(t *table, i *pim.Interface) {
	for _, s := range t.settings {
		if i.Proxy && !slices.Contains(proxyKeys, s.key) {
			t.warn(t.lineOf(s.key), s.key+" has no effect with proxy = true, where the router is only a host", "remove it")
		}
	}
}

// checkQueryInterval sees that hosts can answer one query before the next
// (RFC 3376 8.3).
func checkQueryInterval(t *table, i *pim.Interface) {
	const igmpV1Response = 10 * time.Second // whatever the query says (RFC 2236 4)
	interval, response := cmp.Or(i.QueryInterval, settings.QueryInterval), cmp.Or(i.QueryResponse, settings.QueryResponse)
	switch {
	case !t.sound("query_interval", "query_response_interval"):
	case response >= interval:
		t.fail(t.lineOf("query_response_interval", "query_interval"),
			fmt.Sprintf("query_response_interval (%s) is not below query_interval (%s)", spell(response), spell(interval)),
			"set a shorter query_response_interval or a longer query_interval")
	case i.IGMPVersion == 1 && interval <= igmpV1Response:
		t.warn(t.lineOf("query_interval"), "IGMPv1 hosts take up to 10 s to answer, so their groups may time out",
			"set a query_interval above "+spell(igmpV1Response))
	}
}

// checkResponseFits sees that the queries of older versions can carry a time.
func checkResponseFits(t *table, i *pim.Interface, key string, d time.Duration) {
	tooLong := func(version string, most time.Duration) {
		t.fail(t.lineOf(key), fmt.Sprintf("%s: %s does not fit an %s query", key, spell(d), version),
			"use at most "+spell(most)+", or a later version")
	}
	switch {
	case i.IGMPVersion == 2 && d > maxIGMPv2:
		tooLong("IGMPv2", maxIGMPv2)
	case i.MLDVersion == 1 && d > maxMLDv1:
		tooLong("MLDv1", maxMLDv1)
	}
}

// neighbors refuses an empty list, which reads as nobody but would admit all.
func neighbors(v value) ([]netip.Prefix, []fault) {
	if len(v.list()) == 0 {
		return nil, v.wrong("with no routers is ambiguous", "remove the key to allow all, or set passive = true to allow none")
	}
	return listOf(neighbor)(v)
}

func neighbor(v value) (netip.Prefix, []fault) {
	p, faults := prefix(v)
	switch {
	case faults != nil:
		return p, faults
	case p.Addr().IsMulticast():
		return p, v.wrong("is multicast", "give the routers' own addresses")
	case p.Addr().Is6() && !p.Overlaps(netip.MustParsePrefix("fe80::/10")):
		return p, v.wrong("would match no router", "give its address in fe80::/10, from which it speaks PIM")
	}
	return p, nil
}
