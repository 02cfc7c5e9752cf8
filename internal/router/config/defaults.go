package config

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"ramify/pim"
	"ramify/pim/settings"
)

// A fallback is the value that a key has where the file omits it.
type fallback struct{ key, toml string }

// defaults returns those of a table. A key is left out if no value says what its absence
// does, or if it would have no effect.
func (c *Config) defaults(header string, given []setting) []fallback {
	const yes, no = "true", "false"
	number := strconv.Itoa
	switch header {
	case "[dataplane]":
		list := []fallback{{"poll", `"adaptive"`}, {"offload", no}}
		if c.Dataplane.Offload {
			list = append(list, fallback{"offload_flows", number(c.Dataplane.MostOffloaded())})
		}
		return list
	case "[limits]":
		l := pim.DefaultLimits()
		l.Routes = cmp.Or(c.PIM.Limits.Routes, l.Routes)
		return []fallback{
			{"routes", number(l.Routes)}, {"flows", number((l.Routes + 1) / 2)}, {"neighbors", number(l.Neighbors)},
			{"groups", number(l.Groups)}, {"sources", number(l.Sources)}, {"host_sources", number(l.HostSources)},
		}
	case "[[interface]]":
		return slices.DeleteFunc([]fallback{
			{"xdp", `"auto"`}, {"proxy", no}, {"passive", no}, {"bsr_border", no}, {"ttl_threshold", "0"}, {"dense_region", no},
			{"dr_priority", number(settings.DRPriority)}, {"hello_interval", spell(settings.HelloInterval)},
			{"join_prune_interval", spell(settings.JoinPruneInterval)}, {"propagation_delay", spell(settings.PropagationDelay)},
			{"override_interval", spell(settings.OverrideInterval)}, {"offer_interval", spell(settings.OfferInterval)},
			{"igmp_version", "3"}, {"mld_version", "2"}, {"robustness", number(settings.Robustness)},
			{"query_interval", spell(settings.QueryInterval)}, {"query_response_interval", spell(settings.QueryResponse)},
			{"last_member_interval", spell(settings.LastMemberInterval)}, {"fast_leave", no},
		}, func(f fallback) bool { return meaningOf(given, "proxy") == yes && !slices.Contains(proxyKeys, f.key) })
	case "[[range]]":
		return []fallback{{"override", no}}
	case "[[route]]":
		return []fallback{{"join", no}}
	case "[rp]":
		return []fallback{{"embedded", yes}, {"learned_bidir", `"bidir"`}}
	case "[bsr]":
		interval := spell(cmp.Or(c.PIM.Discovery.BSR.Interval, time.Minute))
		return []fallback{{"listen", yes}, {"interval", interval}, {"advertise_interval", interval}, {"unicast", yes}}
	case "[[candidate_bsr]]":
		if strings.Contains(meaningOf(given, "address"), ":") {
			return []fallback{{"priority", "64"}, {"hash_mask_length", "126"}}
		}
		return []fallback{{"priority", "64"}, {"hash_mask_length", "30"}}
	case "[[candidate_rp]]":
		return []fallback{{"priority", "192"}}
	case "[auto_rp]":
		return []fallback{{"listen", no}}
	case "[ssbidir]":
		return []fallback{{"hello_option", "62372"}, {"sources_per_interface", "250000"}}
	case "[sparse]":
		s := settings.Sparse{}.WithDefaults()
		return []fallback{
			{"switchover", `"immediate"`}, {"keepalive", spell(s.Keepalive)}, {"assert_time", spell(s.AssertTime)},
			{"register_suppression", spell(s.RegisterSuppression)}, {"register_rate", number(s.RegisterRate)}, {"border_routers", no},
		}
	case "[dense]":
		d := c.PIM.Dense.WithDefaults()
		return []fallback{
			{"prune_holdtime", spell(d.PruneHoldtime)}, {"prune_limit", spell(d.PruneLimit)}, {"graft_retry", spell(d.GraftRetryPeriod)},
			{"graft_retries", number(d.GraftRetries)}, {"source_lifetime", spell(d.SourceLifetime)}, {"state_refresh", yes},
			{"state_refresh_interval", spell(d.RefreshInterval)}, {"state_refresh_limit", spell(d.RefreshLimitInterval)},
		}
	case "[msdp]":
		m := settings.MSDP{}.WithDefaults()
		return []fallback{{"keepalive", spell(m.KeepAlive)}, {"holdtime", spell(m.HoldTime)}, {"connect_retry", spell(m.ConnectRetry)}}
	case "[[msdp_peer]]":
		m := settings.MSDP{Peers: make([]settings.MSDPPeer, 1)}.WithDefaults()
		return []fallback{{"sa_limit", number(m.Peers[0].Limit)}, {"send_data", yes}}
	case "[mtrace]":
		return []fallback{{"answer", yes}, {"rate", "10"}}
	case "[preference]":
		var list []fallback
		for _, p := range routeProtocols {
			if _, set := c.Preferences[p.number]; !set {
				list = append(list, fallback{p.name, number(int(p.preference))})
			}
		}
		return list
	}
	return nil
}
