package decode_test

import (
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/pim/wire"
)

const (
	linkEthernet = 1
	linkRaw      = 101
)

var (
	addr  = netip.MustParseAddr
	epoch = time.Date(2026, 1, 2, 3, 4, 5, 678901000, time.UTC)

	router4, router6 = addr("192.0.2.1"), addr("fe80::1")
	hello            = &wire.Hello{Holdtime: new(wire.Holdtime(105))}
)

func unhex(dump string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(dump), ""))
	if err != nil {
		panic(err)
	}
	return b
}

func words(order binary.AppendByteOrder, values ...uint32) (b []byte) {
	for _, v := range values {
		b = order.AppendUint32(b, v)
	}
	return b
}

// pcapFile returns a capture whose frames are a second apart, from epoch on.
func pcapFile(link uint32, frames ...[]byte) []byte {
	b := words(binary.LittleEndian, 0xa1b2c3d4, 4<<16|2, 0, 0, 0xffff, link)
	for i, f := range frames {
		n := uint32(len(f))
		b = slices.Concat(b, words(binary.LittleEndian, uint32(epoch.Unix())+uint32(i), uint32(epoch.Nanosecond()/1000), n, n), f)
	}
	return b
}

func ip(src, dst netip.Addr, next inet.Protocol, parts ...[]byte) []byte {
	payload := slices.Concat(parts...)
	n := uint32(len(payload))
	header := words(binary.BigEndian, 6<<28, n<<16|uint32(next)<<8|1)
	if src.Is4() {
		header = words(binary.BigEndian, 0x45<<24|(20+n), 0, 1<<24|uint32(next)<<16)
	}
	return slices.Concat(header, src.AsSlice(), dst.AsSlice(), payload)
}

func pim(src netip.Addr, m wire.Message) []byte {
	dst := wire.AllRouters(src)
	return ip(src, dst, inet.PIM, wire.Marshal(m, src, dst))
}

func membership(src netip.Addr, m gmp.Message) []byte {
	dst := gmp.Destination(m, inet.FamilyOf(src))
	if src.Is4() {
		return ip(src, dst, inet.IGMP, gmp.Marshal(m, src, dst))
	}
	return ip(src, dst, 0, unhex("3a00 05020000 0100"), gmp.Marshal(m, src, dst))
}

// samples returns an IP packet of every type, with the flags and options that
// the public captures leave unused.
func samples() [][]byte {
	g4, s4, rp4 := addr("239.1.2.3"), addr("198.51.100.7"), addr("203.0.113.1")
	g6, s6, rp6 := addr("ff0e::101"), addr("2001:db8::7"), addr("2001:db8::1")
	group4, group6 := wire.Group{Prefix: netip.PrefixFrom(g4, 32)}, wire.Group{Prefix: netip.PrefixFrom(g6, 128)}
	zone := wire.Group{Prefix: netip.MustParsePrefix("239.0.0.0/8"), Bidir: true, AdminScope: true}
	ospf, static := wire.Metric{Preference: 110, Cost: 20}, wire.Metric{Preference: 1, Cost: 5}
	rp := wire.RP{Addr: rp4, Holdtime: 150, Priority: 192}
	graft := wire.JoinPrune{Upstream: router4.Next(), Groups: []wire.GroupSet{{Group: group4, Joins: []wire.Source{{Addr: s4}}}}}
	report := func(v gmp.Version, t gmp.RecordType, g netip.Addr, sources ...netip.Addr) *gmp.Report {
		return &gmp.Report{Version: v, Records: []gmp.Record{{Type: t, Group: g, Sources: sources}}}
	}
	query := func(g, s netip.Addr) *gmp.Query {
		return &gmp.Query{
			Version: gmp.V3, Group: g, MaxResponse: time.Second, Sources: []netip.Addr{s},
			Suppress: true, Robustness: 2, Interval: 125 * time.Second,
		}
	}
	return [][]byte{
		pim(router4, &wire.Hello{
			Holdtime: new(wire.HoldForever), DRPriority: new(uint32(0)), GenerationID: new(uint32(3735928559)),
			LANPruneDelay: &wire.LANPruneDelay{Tracking: true, Propagation: time.Second / 2, Override: 2500 * time.Millisecond},
			StateRefresh:  &wire.StateRefreshCapable{Version: 1, Interval: time.Minute},
			Bidir:         true, BidirUMP: true, Addresses: []netip.Addr{router6},
			Other: []wire.Option{{Type: 62372}, {Type: 65010, Value: []byte{0xca, 0xfe}}},
		}),
		pim(router6, &wire.Hello{}),
		pim(router4, &wire.Register{Border: true, Packet: pim(s4, hello)}),
		pim(router6, &wire.Register{Null: true, Packet: ip(s6, g6, inet.PIM, make([]byte, 4))}),
		pim(router6, &wire.RegisterStop{Group: group6, Source: s6}),
		pim(router4, &wire.JoinPrune{Upstream: router4.Next(), Holdtime: 210, Groups: []wire.GroupSet{{
			Group:  wire.Group{Prefix: group4.Prefix, Bidir: true},
			Joins:  []wire.Source{{Addr: rp4, Sparse: true, Wildcard: true, RPT: true}},
			Prunes: []wire.Source{{Addr: s4, Sparse: true, RPT: true}, {Addr: s4.Next(), Sparse: true}},
		}}}),
		pim(router4, &wire.Bootstrap{
			NoForward: true, FragmentTag: 4660, HashMaskLen: 30, Priority: 64, BSR: rp4.Next(),
			Ranges: []wire.Range{{Group: zone, RPCount: 2, RPs: []wire.RP{rp}}},
		}),
		pim(router6, &wire.Assert{Group: group6, RPT: true, Metric: wire.InfiniteMetric()}),
		pim(router4, (*wire.Graft)(&graft)),
		pim(router4, (*wire.GraftAck)(&graft)),
		pim(router4, &wire.CandidateRP{RP: rp, Groups: []wire.Group{zone, group4}}),
		pim(router4, &wire.StateRefresh{
			Group: group4, Source: s4, Originator: s4.Prev(), Metric: ospf, MaskLen: 24, TTL: 16, PruneNow: true, Interval: time.Minute,
		}),
		pim(router4, &wire.Election{Subtype: wire.Offer, RPA: rp4, Metric: static}),
		pim(router6, &wire.Election{Subtype: wire.Winner, RPA: rp6, Metric: ospf}),
		pim(router4, &wire.Election{Subtype: wire.Backoff, RPA: rp4, Metric: ospf, Target: router4.Next(), TargetMetric: static, Interval: time.Second}),
		pim(router6, &wire.Election{Subtype: wire.Pass, RPA: rp6, Metric: ospf, Target: router6.Next(), TargetMetric: static}),
		membership(router4, &gmp.Query{Version: gmp.V1}),
		membership(router4, &gmp.Query{Version: gmp.V2, MaxResponse: 10 * time.Second}),
		membership(router4, query(g4, s4)),
		membership(router4, report(gmp.V1, gmp.IsExclude, g4)),
		membership(router4, report(gmp.V2, gmp.IsExclude, g4)),
		membership(router4, report(gmp.V2, gmp.ToInclude, g4)),
		membership(router4, report(gmp.V3, gmp.Allow, g4, s4, s4.Next())),
		membership(router6, &gmp.Query{Version: gmp.V2, Group: g6, MaxResponse: time.Second}),
		membership(router6, query(g6, s6)),
		membership(router6, report(gmp.V2, gmp.IsExclude, g6)),
		membership(router6, report(gmp.V2, gmp.ToInclude, g6)),
		membership(router6, report(gmp.V3, gmp.Block, g6, s6)),
	}
}
