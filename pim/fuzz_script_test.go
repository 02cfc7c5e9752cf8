package pim_test

import (
	"encoding/binary"
	"net/netip"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/internal/test/sim"
	"ramify/pim"
	"ramify/pim/wire"
)

// A script turns any bytes into well-formed inputs. It draws them from a few
// addresses and values, so that one input meets the state that another made.
type script struct {
	*sim.Network // for its addresses alone
	choices      []byte
}

const (
	scriptLinks = 3
	// longestHoldtime bounds the holdtimes of a script's messages.
	longestHoldtime = 210
)

// scriptModes has the mode of each block of groups. One more block has no range
// until it is learned.
var scriptModes = []pim.Mode{pim.Bidir, pim.SSBidir, pim.Sparse, pim.Sparse, pim.SSM, pim.Dense, pim.BidirUMP}

func (s *script) below(n int) int {
	if len(s.choices) == 0 {
		return 0
	}
	choice := s.choices[0]
	s.choices = s.choices[1:]
	return int(choice) % n
}

func (s *script) rarely() bool { return s.below(8) == 7 }
func (s *script) flag() bool   { return s.below(2) == 1 }

func oneOf[T any](s *script, values ...T) T { return values[s.below(len(values))] }

func upTo[T any](s *script, most int, next func() T) (list []T) {
	for range s.below(most + 1) {
		list = append(list, next())
	}
	return list
}

// primary returns the address from which a station speaks on a link.
func (s *script) primary(link, station int) netip.Addr {
	if s.Family == inet.IPv4 {
		return s.Addr(link, station)
	}
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 13: byte(link), 15: byte(station)})
}

// station is mostly this router, or a peer on either side of its address.
func (s *script) station(link int) netip.Addr {
	return s.primary(link, oneOf(s, thisRouter, 1, 9, thisRouter, 2))
}

// rps returns a remote address, this router's own, and one that is on a link.
func (s *script) rps() []netip.Addr {
	return []netip.Addr{s.Addr(1000, 1), s.Addr(1001, 1), s.Addr(2, 254)}
}

func (s *script) sources() []netip.Addr {
	return []netip.Addr{s.Addr(1002, 1), s.Addr(1, 100), s.Addr(1003, 1), s.Addr(0, 100)}
}

func (s *script) rp() netip.Addr     { return oneOf(s, s.rps()...) }
func (s *script) source() netip.Addr { return oneOf(s, s.sources()...) }

// rpOf returns the RP with which a block of groups starts.
func (s *script) rpOf(block int) netip.Addr { return s.rps()[map[int]int{3: 1}[block]] }

func (s *script) block() int        { return s.below(len(scriptModes) + 1) }
func (s *script) group() netip.Addr { return s.Group(s.block(), 1+s.below(5)/4) }

func single(g netip.Addr) wire.Group { return wire.Group{Prefix: netip.PrefixFrom(g, g.BitLen())} }

func (s *script) groups() wire.Group {
	return wire.Group{Prefix: s.Groups(s.block()), Bidir: s.flag(), AdminScope: s.rarely()}
}

func (s *script) holdtime() wire.Holdtime { return oneOf[wire.Holdtime](s, longestHoldtime, 105, 3, 0) }

func (s *script) metric() wire.Metric {
	return oneOf(s, metric(10), metric(20), metric(30), wire.Metric{}, wire.InfiniteMetric())
}

func (s *script) datagram() []byte {
	d := inet.Datagram{Source: s.source(), Destination: s.group(), Protocol: inet.UDP, TTL: oneOf[uint8](s, 16, 2, 1)}
	return append(d.Header(8), make([]byte, 8)...)
}

func (s *script) hello() *wire.Hello {
	h := &wire.Hello{Holdtime: new(s.holdtime()), GenerationID: new(uint32(s.below(4) / 3)), Bidir: !s.rarely(), BidirUMP: !s.rarely()}
	if s.flag() {
		h.DRPriority = new(uint32(s.below(3)))
	}
	if !s.rarely() {
		h.StateRefresh, h.Other = &wire.StateRefreshCapable{Version: 1, Interval: time.Minute}, []wire.Option{{Type: 62372}}
	}
	if s.rarely() {
		h.LANPruneDelay = &wire.LANPruneDelay{Tracking: s.flag(), Propagation: time.Second, Override: oneOf(s, 0, 10*time.Second)}
		h.Addresses = upTo(s, 2, func() netip.Addr { return s.Addr(s.below(scriptLinks), oneOf(s, 1, 9, thisRouter)) })
	}
	return h
}

func (s *script) joinPrune(link int) *wire.JoinPrune {
	set := func() wire.GroupSet {
		block := s.block()
		source := func() wire.Source {
			shared, one := wire.Source{Addr: s.rpOf(block), Sparse: true, Wildcard: true, RPT: true}, s.source()
			if s.rarely() {
				shared.Addr = s.rp()
			}
			return oneOf(s, shared, wire.Source{Addr: one, Sparse: true}, wire.Source{Addr: one, Sparse: true, RPT: true}, wire.Source{Addr: one})
		}
		group := single(s.Group(block, 1))
		group.Bidir = (block < 2 || block == len(scriptModes)-1) != s.rarely()
		return wire.GroupSet{Group: group, Joins: upTo(s, 2, source), Prunes: upTo(s, 2, source)}
	}
	return &wire.JoinPrune{Upstream: s.station(link), Holdtime: s.holdtime(), Groups: append(upTo(s, 2, set), set())}
}

func (s *script) candidate() wire.RP {
	return wire.RP{Addr: s.rp(), Holdtime: s.holdtime(), Priority: uint8(s.below(2))}
}

func (s *script) bootstrap() *wire.Bootstrap {
	return &wire.Bootstrap{
		BSR: s.rp(), Priority: uint8(s.below(3)), HashMaskLen: 30, FragmentTag: uint16(s.below(2)), NoForward: s.rarely(),
		Ranges: upTo(s, 3, func() wire.Range {
			rps := upTo(s, 2, s.candidate)
			return wire.Range{Group: s.groups(), RPs: rps, RPCount: uint8(len(rps) + s.below(4)/3)}
		}),
	}
}

// pim returns a message of any type, and where it is sent.
func (s *script) pim(link int) (wire.Message, netip.Addr) {
	self := s.primary(link, thisRouter)
	all := wire.AllRouters(self)
	switch s.below(16) {
	case 0, 1:
		return s.hello(), all
	case 2, 3:
		return &wire.Election{
			Subtype: wire.Offer + wire.Subtype(s.below(4)), RPA: s.rp(), Metric: s.metric(),
			Target: s.station(link), TargetMetric: s.metric(), Interval: oneOf(s, time.Second, 0, time.Minute),
		}, all
	case 4, 5:
		return &wire.Assert{Group: single(s.group()), Source: oneOf(s, s.source(), netip.Addr{}), RPT: s.flag(), Metric: s.metric()}, all
	case 6:
		return &wire.StateRefresh{
			Group: single(s.group()), Source: s.source(), Originator: s.rp(), Metric: s.metric(), TTL: uint8(s.below(4)),
			PruneIndicator: s.flag(), PruneNow: s.flag(), AssertOverride: s.flag(), Interval: oneOf(s, time.Minute, time.Second, 0),
		}, all
	case 7:
		return (*wire.Graft)(s.joinPrune(link)), self
	case 8:
		return (*wire.GraftAck)(s.joinPrune(link)), self
	case 9:
		return &wire.Register{Null: s.rarely(), Border: s.rarely(), Packet: s.datagram()}, s.rps()[1]
	case 10:
		return &wire.RegisterStop{Group: single(s.group()), Source: oneOf(s, s.source(), netip.Addr{})}, s.Addr(link, thisRouter)
	case 11:
		return s.bootstrap(), oneOf(s, all, self)
	case 12:
		return &wire.CandidateRP{RP: s.candidate(), Groups: upTo(s, 2, s.groups)}, s.rps()[1]
	}
	return s.joinPrune(link), all
}

func (s *script) membership() gmp.Message {
	version := oneOf(s, gmp.V3, gmp.V3, gmp.V3, gmp.V2, gmp.V1+gmp.Version(s.Family))
	if s.rarely() {
		q := &gmp.Query{Version: version, MaxResponse: time.Second, Robustness: uint8(s.below(4)), Interval: oneOf(s, time.Minute, 0), Suppress: s.rarely()}
		if version != gmp.V1 && s.flag() {
			q.Group, q.Sources = s.group(), upTo(s, 2, s.source)
		}
		return q
	}
	record := func() gmp.Record {
		return gmp.Record{Type: gmp.IsInclude + gmp.RecordType(s.below(6)), Group: s.group(), Sources: upTo(s, 3, s.source)}
	}
	if version == gmp.V3 {
		return &gmp.Report{Version: version, Records: append(upTo(s, 2, record), record())}
	}
	old := gmp.Record{Type: gmp.IsExclude, Group: s.group()}
	if version == gmp.V2 && s.flag() {
		old.Type = gmp.ToInclude
	}
	return &gmp.Report{Version: version, Records: []gmp.Record{old}}
}

// autoRP returns a mapping of one range, without a UDP checksum.
func (s *script) autoRP() pim.Packet {
	d := inet.Datagram{Source: s.rp(), Destination: netip.AddrFrom4([4]byte{224, 0, 1, 40}), Protocol: inet.UDP, TTL: 8}
	udp := binary.BigEndian.AppendUint16([]byte{0x01, 0xf0, 0x01, 0xf0, 0, 28, 0, 0, 0x12, 1}, uint16(max(s.holdtime(), 1)))
	udp = append(append(udp, 0, 0, 0, 0), s.rp().AsSlice()...)
	udp = append(append(udp, 3, 1, byte(s.below(4)), 16), s.Group(s.block(), 0).AsSlice()...)
	return pim.Packet{Source: d.Source, Destination: d.Destination, Protocol: pim.AutoRP, TTL: d.TTL, Payload: append(d.Header(len(udp)), udp...)}
}

func (s *script) route() pim.Route {
	link := s.below(scriptLinks + 1)
	if link == scriptLinks {
		return pim.Route{}
	}
	return pim.Route{Interface: scriptNames[link], Gateway: s.primary(link, oneOf(s, 1, 9)), Preference: 110, Metric: oneOf[uint32](s, 20, 10, 30)}
}

var scriptNames = [scriptLinks]string{"up", "lan", "stub"}

// config returns a configuration with every mode. Zeros choose the plainest.
func (s *script) config() (c pim.Config) {
	for _, name := range scriptNames {
		i := pim.Interface{Name: name, Passive: s.rarely(), DenseRegion: s.rarely(), FastLeave: s.rarely(), BSRBorder: s.rarely()}
		if s.rarely() {
			i.Boundary, i.SourceBoundary = []netip.Prefix{s.Groups(s.block())}, []netip.Prefix{single(s.source()).Prefix}
		}
		c.Interfaces = append(c.Interfaces, i)
	}
	for block, mode := range scriptModes {
		r := pim.Range{Groups: s.Groups(block), Mode: mode, RP: s.rpOf(block)}
		if s.rarely() {
			r.Mode, r.RP = oneOf(s, scriptModes...), s.rp()
		}
		if r.Mode == pim.BidirUMP && s.Family == inet.IPv6 {
			r.Mode = pim.Sparse
		}
		if r.Mode == pim.SSM || r.Mode == pim.Dense {
			r.RP = netip.Addr{}
		}
		c.Ranges = append(c.Ranges, r)
	}
	c.Sparse.NeverSwitch, c.Dense.NoStateRefresh, c.Discovery.AutoRP.Listen = s.rarely(), s.rarely(), !s.rarely()
	if s.rarely() {
		c.Sparse.AnycastRPs = []pim.AnycastRP{{Address: s.rps()[1], Members: []netip.Addr{s.Addr(0, thisRouter), s.rps()[0]}}}
	}
	if s.rarely() {
		c.Discovery.BSR.Candidates = []pim.CandidateBSR{{Address: s.rps()[1], Priority: 1, HashMask: 30}}
		c.Discovery.BSR.RPs = []pim.CandidateRP{{Address: s.rps()[1], Groups: []netip.Prefix{s.Groups(s.block())}, Bidir: s.flag()}}
	}
	return c
}
