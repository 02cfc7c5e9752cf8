package config

import (
	"net/netip"
	"testing"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/settings"
)

// otherKeys sets the keys that sample does not, each to a value of its own.
const otherKeys = `[limits]
flows = 77
host_sources = 2078

[preference]
kernel = 301
boot = 302
zstatic = 303
bgp = 304
eigrp = 305
babel = 306
bird = 307
isis = 308
rip = 309
ripng = 310
zebra = 311
dhcp = 312
ra = 313

[dataplane]
offload = true
offload_flows = 81

[metrics]
channels = ["239.9.9.9"]
listen = "127.0.0.1:99"

[[interface]]
name = "eth0"
xdp = "generic"
bsr_border = true
boundary = ["239.254.0.0/16"]
source_boundary = ["203.0.113.0/24"]
ttl_threshold = 9
static_joins = ["232.1.1.1 from 192.0.2.7"]

[[interface]]
name = "eth1"
dense_region = true
memif = "/run/ramify/eth1.sock"

[[interface]]
name = "wan"
proxy = true

[[route]]
group = "239.9.9.9"
from = "eth0"
to = "eth1"
join = true

[[range]]
groups = "238.0.0.0/8"
mode = "sparse"
rp = "192.0.2.10"
override = true
vrf = "red"

[ssbidir]
hello_option = 65001
sources_per_interface = 79

[sparse]
switchover = "500kbps"
keepalive = 101
assert_time = 102
register_suppression = 103
register_rate = 104
register_accept = ["10.4.0.0/16"]
register_source = "192.0.2.13"
border_routers = true

[[anycast_rp]]
address = "192.0.2.10"
members = ["192.0.2.11", "192.0.2.12"]
vrf = "green"

[dense]
prune_holdtime = 201
prune_limit = 20
graft_retry = 4
graft_retries = 5
source_lifetime = 202
state_refresh = false
state_refresh_interval = 61
state_refresh_ttl = 33
state_refresh_limit = 2

[rp]
embedded = false
learned_bidir = "ssbidir"

[bsr]
interval = 31
advertise_interval = 22
unicast = false
ignore = ["239.255.0.0/16"]

[[candidate_bsr]]
address = "192.0.2.2"
priority = 65
hash_mask_length = 24
zone = "239.192.0.0/14"
allow_rps = ["10.5.0.0/16"]
vrf = "blue"

[[candidate_rp]]
address = "192.0.2.3"
groups = ["239.192.0.0/16"]
mode = "bidir"
priority = 7
vrf = "default"

[auto_rp]
listen = true
agents = ["10.6.0.0/16"]
ignore = ["239.253.0.0/16"]

[mtrace]
answer = false
rate = 82

[msdp]
originator = "192.0.2.20"
keepalive = 11
holdtime = 34
connect_retry = 6

[[msdp_peer]]
address = "192.0.2.21"
local = "192.0.2.22"
password = "sesame"
mesh_group = "core"
default_for = ["10.7.0.0/16"]
sa_in = ["deny 239.0.0.0/8"]
sa_out = ["permit 233.252.0.0/24 from 10.8.0.0/16"]
sa_limit = 83
send_data = false
vrf = "default"
`

func otherKeysConfig() *Config {
	const s = time.Second
	addr := netip.MustParseAddr
	only := func(prefix string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(prefix)} }
	return &Config{
		Metrics:   Metrics{Address: addr("127.0.0.1"), Port: 99, Channels: []pim.Join{{Group: addr("239.9.9.9")}}},
		Dataplane: Dataplane{Offload: true, OffloadFlows: 81},
		Memifs:    map[string]string{"eth1": "/run/ramify/eth1.sock"},
		XDP:       map[string]xdp.Choice{"eth0": xdp.UseGeneric},
		Preferences: map[RouteProtocol]uint32{
			2: 301, 3: 302, 196: 303, 186: 304, 192: 305, 42: 306, 12: 307, 187: 308, 189: 309, 190: 310, 11: 311, 16: 312, 9: 313,
		},
		PIM: pim.Config{
			Limits: pim.Limits{Flows: 77, HostSources: 2078},
			Interfaces: []pim.Interface{{
				Name: "eth0", BSRBorder: true, Boundary: only("239.254.0.0/16"), SourceBoundary: only("203.0.113.0/24"), TTLThreshold: 9,
				StaticJoins: []pim.Join{{Group: addr("232.1.1.1"), Source: addr("192.0.2.7")}},
			}, {Name: "eth1", DenseRegion: true}, {Name: "wan", Proxy: true}},
			Routes:  []pim.StaticRoute{{Key: mfib.Key{Groups: only("239.9.9.9/32")[0]}, From: "eth0", To: []string{"eth1"}, Join: true}},
			Ranges:  []pim.Range{{Groups: only("238.0.0.0/8")[0], Mode: pim.Sparse, RP: addr("192.0.2.10"), Override: true}},
			SSBidir: pim.SSBidirOptions{HelloOption: 65001, SourcesPerInterface: 79},
			Sparse: pim.SparseOptions{
				SPTThreshold: 500_000, Keepalive: 101 * s, AssertTime: 102 * s, RegisterSuppression: 103 * s, RegisterRate: 104,
				RegisterAccept: only("10.4.0.0/16"), RegisterSources: []netip.Addr{addr("192.0.2.13")}, BorderRouters: true,
				AnycastRPs: []pim.AnycastRP{{Address: addr("192.0.2.10"), Members: []netip.Addr{addr("192.0.2.11"), addr("192.0.2.12")}}},
			},
			Dense: pim.DenseOptions{
				PruneHoldtime: 201 * s, PruneLimit: 20 * s, GraftRetryPeriod: 4 * s, GraftRetries: 5, SourceLifetime: 202 * s,
				NoStateRefresh: true, RefreshInterval: 61 * s, RefreshTTL: 33, RefreshLimitInterval: 2 * s,
			},
			Mtrace: pim.MtraceOptions{Off: true, Rate: 82},
			MSDP: pim.MSDPOptions{Originator: addr("192.0.2.20"), KeepAlive: 11 * s, HoldTime: 34 * s, ConnectRetry: 6 * s, Peers: []settings.MSDPPeer{{
				Address: addr("192.0.2.21"), Local: addr("192.0.2.22"), Password: "sesame", MeshGroup: "core", DefaultFor: only("10.7.0.0/16"), Limit: 83, NoData: true,
				In:  settings.SAFilter{{Groups: only("239.0.0.0/8")[0]}},
				Out: settings.SAFilter{{Permit: true, Groups: only("233.252.0.0/24")[0], Sources: only("10.8.0.0/16")[0]}},
			}}},
			Discovery: pim.Discovery{
				NoEmbedded: true, LearnedBidir: pim.SSBidir,
				BSR: pim.BSROptions{
					NoUnicast: true, Interval: 31 * s, AdvertiseInterval: 22 * s, Ignore: only("239.255.0.0/16"),
					Candidates: []pim.CandidateBSR{{Address: addr("192.0.2.2"), Priority: 65, HashMask: 24, Zone: only("239.192.0.0/14")[0], AllowRPs: only("10.5.0.0/16")}},
					RPs:        []pim.CandidateRP{{Address: addr("192.0.2.3"), Groups: only("239.192.0.0/16"), Bidir: true, Priority: 7}},
				},
				AutoRP: pim.AutoRPOptions{Listen: true, Agents: only("10.6.0.0/16"), Ignore: only("239.253.0.0/16")},
			},
		},
	}
}

func TestEveryKeyReachesItsField(t *testing.T) {
	const deaf = "[bsr]\nlisten = false\n" // which a candidate cannot be
	checkSame(t, sampleConfig(), mustParse(t, sample))
	checkSame(t, otherKeysConfig(), mustParse(t, otherKeys))
	if !mustParse(t, deaf).PIM.Discovery.BSR.Off {
		t.Errorf("the BSR is on after %q", deaf)
	}
	checkHasEveryKey(t, sample+otherKeys+deaf)
}
