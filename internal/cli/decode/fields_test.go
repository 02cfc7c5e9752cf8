package decode_test

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// fields maps the name of a tshark field to its values in one packet, in order.
// Numbers are decimal, and IPv6 fields go by the names of their IPv4 twins.
type fields map[string][]string

func (f fields) text(name string, values ...string) {
	if len(values) > 0 {
		f[name] = append(f[name], values...)
	}
}

func (f fields) number(name string, v int64) { f.text(name, fmt.Sprint(v)) }
func (f fields) count(name string, n int)    { f.number(name, int64(n)) }

func (f fields) flag(name string, set bool) {
	f.text(name, map[bool]string{false: "0", true: "1"}[set])
}

// code adds the number that a name has in a list.
func (f fields) code(name, value string, names ...string) { f.count(name, slices.Index(names, value)) }

var pimTypes = []string{
	"hello", "register", "register-stop", "join-prune", "bootstrap", "assert",
	"graft", "graft-ack", "candidate-rp", "state-refresh", "df-election",
}

// headerFields restates what even a malformed packet shows in tshark's terms.
func (o object) headerFields() fields {
	f := fields{}
	f.text("frame.time_epoch", fmt.Sprintf("%d.%09d", o.Time.Unix(), o.Time.Nanosecond()))
	f.text("ip.src", o.Source)
	f.text("ip.dst", o.Destination)
	f.count("ip.ttl", o.TTL)
	switch o.Protocol {
	case "pim":
		f.count("pim.version", o.Version)
		f.count("pim.cksum", o.Checksum)
		if o.Version == 1 {
			f.code("pim.code", o.Type, "v1-query", "v1-register", "v1-register-stop", "v1-join-prune", "v1-rp-reachable")
		} else {
			f.code("pim.type", o.Type, pimTypes...)
		}
	case "igmp":
		f.count("igmp.checksum", o.Checksum)
	case "mld":
		f.count("icmpv6.checksum", o.Checksum)
	}
	return f
}

// fields restates the whole object in tshark's terms.
func (o object) fields() fields {
	f := o.headerFields()
	switch o.Protocol {
	case "pim":
		f.pim(o)
	case "igmp":
		f.igmp(o)
	case "mld":
		f.mld(o)
	}
	return f
}

func (f fields) pim(o object) {
	switch o.Type {
	case "hello":
		f.hello(o)
	case "register":
		f.flag("pim.register_flag.border", o.Border)
		f.flag("pim.register_flag.null_register", o.Null)
		f.text("ip.src", o.SourceAddress)
		f.text("ip.dst", o.Group)
		f.number("bytes.packet_len", o.PacketLen)
	case "register-stop":
		f.group(o.group)
		f.text("pim.source", o.SourceAddress)
	case "join-prune", "graft", "graft-ack":
		f.text("pim.upstream_neighbor", o.Upstream)
		f.number("pim.holdtime", *o.Holdtime)
		f.count("pim.numgroups", len(o.Groups))
		for _, g := range o.Groups {
			f.group(g.group)
			f.sources("pim.numjoins", "pim.join_ip", g.Joins)
			f.sources("pim.numprunes", "pim.prune_ip", g.Prunes)
		}
	case "bootstrap":
		f.flag("bytes.no_forward", o.NoForward)
		f.number("pim.fragment_tag", o.FragmentTag)
		f.number("pim.hash_mask_len", o.HashMaskLen)
		f.number("pim.bsr_priority", o.BSRPriority)
		f.text("pim.bsr", o.BSR)
		for _, g := range o.Groups {
			f.group(g.group)
			f.number("pim.rp_count", g.RPCount)
			f.count("pim.frp_count", len(g.RPs))
			for _, rp := range g.RPs {
				f.rp(rp)
			}
		}
	case "candidate-rp":
		f.rp(o.rp)
		f.count("pim.prefix_count", len(o.Groups))
		for _, g := range o.Groups {
			f.group(g.group)
		}
	case "assert":
		f.assert(o)
	case "state-refresh":
		f.assert(o)
		f.text("pim.originator", o.Originator)
		f.number("pim.mask_len", o.RouteMaskLen)
		f.number("pim.ttl", o.RefreshTTL)
		f.flag("pim.prune_indicator", o.PruneIndicator)
		f.flag("pim.prune_now", o.PruneNow)
		f.flag("pim.assert_override", o.AssertOverride)
		f.number("pim.interval", *o.Interval)
	case "df-election":
		f.code("pim.df_elect.subtype", o.Subtype, "", "offer", "winner", "backoff", "pass")
		f.text("pim.rp", o.RPA)
		f.number("pim.metric_pref", o.Metric.Preference)
		f.number("pim.metric", o.Metric.Cost)
		if o.Target != "" {
			f.text("bytes.target", o.Target)
			f.number("bytes.target_preference", o.TargetMetric.Preference)
			f.number("bytes.target_cost", o.TargetMetric.Cost)
		}
		if o.IntervalMS != nil {
			f.number("bytes.interval", *o.IntervalMS)
		}
	}
}

func (f fields) hello(o object) {
	option := func(number int64, present bool) bool {
		if present {
			f.number("pim.optiontype", number)
		}
		return present
	}
	if option(1, o.Holdtime != nil) {
		f.number("pim.holdtime", *o.Holdtime)
	}
	if d := o.LANPruneDelay; option(2, d != nil) {
		f.flag("pim.t", d.Tracking)
		f.number("pim.propagation_delay", d.Propagation)
		f.number("pim.override_interval", d.Override)
	}
	option(19, o.BidirUMP)
	if option(19, o.DRPriority != nil) {
		f.number("pim.dr_priority", *o.DRPriority)
	}
	if option(20, o.GenerationID != nil) {
		f.number("pim.generation_id", *o.GenerationID)
	}
	if s := o.StateRefresh; option(21, s != nil) {
		f.number("pim.state_refresh_version", s.Version)
		f.number("pim.state_refresh_interval", s.Interval)
	}
	option(22, o.Bidir)
	if option(24, o.Addresses != nil) {
		f.text("pim.address_list", o.Addresses...)
	}
	for _, other := range o.Other {
		if option(other.Type, true); other.Value != "" {
			f.text("pim.optionvalue", other.Value)
		}
	}
	slices.Sort(f["pim.optiontype"])
}

func (f fields) group(g group) {
	f.text("pim.group", g.Group)
	f.number("pim.mask_len", g.MaskLen)
	f.flag("pim.group_addr.flags.b", g.Bidir)
	f.flag("pim.group_addr.flags.z", g.AdminScope)
}

func (f fields) sources(count, name string, list []source) {
	f.count(count, len(list))
	for _, s := range list {
		f.text(name, s.Address)
		f.count("pim.mask_len", netip.MustParseAddr(s.Address).BitLen())
		f.flag("pim.source_addr.flags.s", s.Sparse)
		f.flag("pim.source_addr.flags.w", s.Wildcard)
		f.flag("pim.source_addr.flags.r", s.RPT)
	}
}

func (f fields) rp(r rp) {
	f.text("pim.rp", r.RP)
	f.number("pim.holdtime", *r.Holdtime)
	f.number("pim.priority", r.Priority)
}

func (f fields) assert(o object) {
	f.group(o.group)
	f.text("pim.source", o.SourceAddress)
	f.flag("pim.rpt", o.RPT)
	f.number("pim.metric_pref", o.Metric.Preference)
	f.number("pim.metric", o.Metric.Cost)
}

var recordTypes = strings.Fields("- IS_IN IS_EX TO_IN TO_EX ALLOW BLOCK")

func (f fields) igmp(o object) {
	f.count("igmp.version", o.Version)
	f.count("igmp.type", map[string]int{
		"query1": 0x11, "query2": 0x11, "query3": 0x11, "report1": 0x12, "report2": 0x16, "leave2": 0x17, "report3": 0x22,
	}[fmt.Sprint(o.Type, o.Version)])
	if o.Records != nil {
		f.count("igmp.num_grp_recs", len(o.Records))
		for _, r := range o.Records {
			f.code("igmp.record_type", r.Type, recordTypes...)
			f.text("igmp.maddr", r.Group)
			f.count("igmp.num_src", len(r.Sources))
			f.text("igmp.saddr", r.Sources...)
		}
		return
	}
	f.text("igmp.maddr", cmp.Or(o.Group, "0.0.0.0"))
	if o.MaxResponse != nil {
		f.number("igmp.max_resp", *o.MaxResponse/100)
	}
	if o.Interval != nil {
		f.flag("igmp.s", o.Suppress)
		f.number("igmp.qrv", o.Robustness)
		f.number("igmp.qqic", *o.Interval)
		f.count("igmp.num_src", len(o.Sources))
		f.text("igmp.saddr", o.Sources...)
	}
}

func (f fields) mld(o object) {
	f.count("icmpv6.type", map[string]int{
		"query1": 130, "query2": 130, "report1": 131, "done1": 132, "report2": 143,
	}[fmt.Sprint(o.Type, o.Version)])
	if o.Records != nil {
		f.count("icmpv6.mldr.nb_mcast_records", len(o.Records))
		for _, r := range o.Records {
			f.code("icmpv6.mldr.mar.record_type", r.Type, recordTypes...)
			f.text("icmpv6.mldr.mar.multicast_address", r.Group)
			f.count("icmpv6.mldr.mar.nb_sources", len(r.Sources))
			f.text("icmpv6.mldr.mar.source_address", r.Sources...)
		}
		return
	}
	f.text("icmpv6.mld.multicast_address", cmp.Or(o.Group, "::"))
	if o.Interval != nil {
		f.number("icmpv6.mld.maximum_response_code", *o.MaxResponse)
		f.flag("icmpv6.mld.flag.s", o.Suppress)
		f.number("icmpv6.mld.flag.qrv", o.Robustness)
		f.number("icmpv6.mld.qqi", *o.Interval)
		f.count("icmpv6.mld.nb_sources", len(o.Sources))
		f.text("icmpv6.mld.source_address", o.Sources...)
	} else if o.MaxResponse != nil {
		f.number("icmpv6.mld.maximum_response_delay", *o.MaxResponse)
	}
}
