package why

import (
	"net/netip"
	"strings"
	"testing"

	"ramify/internal/router/api"
	"ramify/pim/status"
)

var self, other = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")

// healthy is a sparse stream that comes from a neighbour on "up" and goes to a member on "down".
func healthy() api.Evidence {
	source, group := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("239.1.1.1")
	way := status.RPF{Path: status.Path{Interface: "up", Gateway: other}, Neighbor: other}
	return api.Evidence{
		Flow: status.Flow{
			Source: source, Group: group, Mode: "sparse", RP: netip.MustParseAddr("198.51.100.1"), ToRP: way, ToSource: way,
			Links: []status.FlowLink{
				{Interface: "up", Up: true, Address: self, DR: other},
				{Interface: "down", Up: true, Address: self, DR: self, Hosts: "member"},
			},
		},
		Entry: &api.RouteRate{Rate: api.Rate{PPS: 10}, Route: status.Route{
			Source: source, Groups: netip.PrefixFrom(group, 32), Mode: "sparse", RPF: "up", Accept: []string{"up"}, Out: []string{"down"},
		}},
	}
}

// These are the cases that the tests on real routers, in package e2e, do not stage.
func TestVerdicts(t *testing.T) {
	dropping := func(e *api.Evidence, iface, reason string) {
		e.Drops = append(e.Drops, api.DropRate{Interface: iface, Reason: reason, PPS: 5})
	}
	for name, c := range map[string]struct {
		change  func(*api.Evidence)
		verdict api.Verdict
		words   string
	}{
		"another stream's drops": {func(e *api.Evidence) { dropping(e, "up", "ttl_expired"); dropping(e, "down", "wrong_interface") }, Forwarding, "to down."},
		"a TTL of 1 elsewhere":   {func(e *api.Evidence) { e.Entry.PPS = 0; dropping(e, "down", "ttl_expired") }, NoTraffic, "on 10.0.0.2."},
		"the RP is lost":         {func(e *api.Evidence) { e.ToRP = status.RPF{Path: status.Path{Problem: "no route"}} }, Forwarding, "to down."},
		"an overrun":             {func(e *api.Evidence) { dropping(e, "up", "rx_ring_full") }, Dropped, "`cpus`"},
		"corrupt packets":        {func(e *api.Evidence) { e.Entry.PPS = 0; dropping(e, "up", "malformed") }, Dropped, "Nothing is accepted"},
		"a limit":                {func(e *api.Evidence) { e.Entry = nil }, NoEntry, "down wants"},
		"other sources":          {func(e *api.Evidence) { e.Entry.Out, e.Links[1].Hosts = nil, "excluded" }, NoMember, "not for this source"},
		"a lost Assert": {func(e *api.Evidence) {
			e.Entry.Out, e.Entry.Asserts = nil, []status.Assert{{Interface: "down", State: "loser", Winner: other}}
		}, AssertLost, "10.0.0.2 won"},
		"a static route to a dead link": {func(e *api.Evidence) {
			e.Entry.Mode, e.Links[1] = "static", status.FlowLink{Interface: "down"}
		}, LinkDown, "leave on down"},
		"no DF upstream": {func(e *api.Evidence) { e.Mode, e.Entry.PPS, e.Links[0].Election = "bidir", 0, "offer" }, NoDF, "on up"},
		"Registers": {func(e *api.Evidence) {
			e.Entry.Out, e.Entry.Flags, e.Links[1].Hosts = nil, []string{"registering"}, ""
		}, Forwarding, "in Registers"},
		"a source in a dense region": {func(e *api.Evidence) {
			e.ToSource, e.ToRP.Interface = status.RPF{Path: status.Path{Interface: "up"}, Connected: true}, "down"
			e.Entry, e.Links[0].DenseRegion, e.Links[1].Hosts = nil, true, ""
		}, NoTraffic, "on up"},
		"a distant source in a dense region": {func(e *api.Evidence) {
			e.ToRP.Interface, e.Entry, e.Links[0] = "down", nil, status.FlowLink{Interface: "up", DenseRegion: true}
		}, LinkDown, "come in on up"},
		"dense before its first packet": {func(e *api.Evidence) {
			e.Mode, e.RP, e.ToRP, e.Entry, e.Links[1].DR = "dense", netip.Addr{}, status.RPF{}, nil, other
		}, NoTraffic, "on up"},
	} {
		e := healthy()
		c.change(&e)
		if d := Judge(e); d.Verdict != c.verdict || !strings.Contains(d.Reason+d.Remedy, c.words) {
			t.Errorf("%s: %s: %s %s", name, d.Verdict, d.Reason, d.Remedy)
		}
	}
}
