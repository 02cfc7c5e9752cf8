package importer

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"ramify/internal/router/config"
	"ramify/pim"
)

var samples = []struct {
	format       Format
	text, want   string
	omittedLines string
}{
	{FRR, `frr version 10.7
ip prefix-list tv seq 5 permit 239.1.0.0/16 le 32
ip prefix-list tv seq 6 permit 239.2.0.0/16 le 32
interface lo
 ip pim
interface eth0
 ip address 192.0.2.1/24
 ip pim
 ip pim hello 10 99
 ipv6 pim drpriority 7
 ip mroute eth1 239.9.9.9 192.0.2.9
exit
interface eth1
 ip igmp
 ip igmp version 9
 ip igmp query-max-response-time 25
 ip igmp join 232.1.1.1 192.0.2.7
!
ip pim rp 192.0.2.1 prefix-list tv
router pim
 spt-switchover infinity-and-beyond
 msdp mesh-group core member 198.51.100.2
 msdp mesh-group core source 192.0.2.1
 packets 5
exit
router pim6
 rp 2001:db8::1
router bgp 65000
 neighbor 192.0.2.5 password secret`, `
interface = [
  {name = "eth0", hello_interval = 10, dr_priority = 7},
  {name = "eth1", passive = true, query_response_interval = 2.5, static_joins = "232.1.1.1 from 192.0.2.7"}]
route = {group = "239.9.9.9", source = "192.0.2.9", from = "eth0", to = "eth1"}
range = [
  {groups = ["239.1.0.0/16", "239.2.0.0/16"], mode = "sparse", rp = "192.0.2.1"},
  {groups = "ff00::/8", mode = "sparse", rp = "2001:db8::1"}, {groups = "232.0.0.0/8", mode = "ssm"}]
sparse = {switchover = "never"}
msdp_peer = {address = "198.51.100.2", local = "192.0.2.1", mesh_group = "core"}`, "[1 7 9 15 24 28 29]"},

	{Pimd, `phyint eth0 enable igmpv2 dr-priority 9 scoped 239.255.0.0 masklen 16
phyint eth1 altnet 10.0.0.0/8
phyint eth2 disable
phyint 192.0.2.1 enable
hello-interval 20
bsr-candidate priority 5
rp-candidate 192.0.2.1 time 30 priority 20
  group-prefix 239.1.0.0 masklen 16
rp-address 192.0.2.2 239.2.0.0/16
spt-threshold rate 100 interval 100`, `
interface = [{name = "eth0", igmp_version = 2, dr_priority = 9, boundary = "239.255.0.0/16", hello_interval = 20}, {name = "eth1", hello_interval = 20}]
candidate_rp = {address = "192.0.2.1", mode = "sparse", priority = 20, groups = "239.1.0.0/16"}
bsr = {advertise_interval = 30}
range = [{groups = "239.2.0.0/16", mode = "sparse", rp = "192.0.2.2"}, {groups = "232.0.0.0/8", mode = "ssm"}]
sparse = {switchover = "100kbps"}`, "[2 4 6]"},

	{SMCRoute, `phyint eth1 enable ttl-threshold 11
mgroup from eth0 group 225.1.2.3
mgroup from eth3 group 225.1.2.3
mroute from eth0 group 225.1.2.0/24 to eth1 eth2  # and a comment
mroute from eth0 source 192.0.2.0/24 group 225.3.3.3 to eth1
mroute from eth+ group 225.4.4.4 to eth1
include /etc/smcroute.d/*.conf`, `
interface = {name = "eth1", passive = true, ttl_threshold = 11}
route = [{group = "225.1.2.0/24", from = "eth0", to = ["eth1", "eth2"]}, {group = "225.1.2.3", from = "eth0", to = ["eth1", "eth2"], join = true}]`, "[3 5 6 7]"},

	{IGMPProxy, "quickleave\r\nphyint wan upstream ratelimit 0 threshold 1\r\n\taltnet 0.0.0.0/0\r\n\twhitelist 239.0.0.0/8\r\n" +
		"phyint lan downstream threshold 3\r\n\tblacklist 239.255.255.250/32\r\nphyint lo disabled\r\n", `
interface = [{name = "wan", proxy = true}, {name = "lan", passive = true, ttl_threshold = 3, boundary = "239.255.255.250", fast_leave = true}]`, "[4]"},
}

func load(t *testing.T, text string) *config.Config {
	t.Helper()
	c, err := config.Parse("f", []byte(text))
	if err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}
	return c
}

func TestEachLineIsCarriedOverOrListed(t *testing.T) {
	for _, s := range samples {
		r, err := Convert("", s.text)
		if err != nil || r.Format != s.format {
			t.Fatalf("the sample for %s is %+v, %v", s.format, r, err)
		}
		var omitted []int
		for _, o := range r.Omitted {
			omitted = append(omitted, o.Line)
		}
		if diff := config.Diff(load(t, s.want), load(t, r.TOML)); len(diff) > 0 || fmt.Sprint(omitted) != s.omittedLines || strings.Contains(fmt.Sprint(r), "secret") {
			t.Errorf("%s: it differs by %+v, and omits %+v", s.format, diff, r.Omitted)
		}
	}
}

func FuzzConvert(f *testing.F) {
	for _, s := range samples {
		f.Add(s.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for format := range readers {
			if r, err := Convert(format, text); err != nil {
				t.Errorf("as %s: %v", format, err)
			} else if load(t, r.TOML); len(r.Omitted) > r.Lines {
				t.Errorf("as %s it omits %d of %d lines", format, len(r.Omitted), r.Lines)
			}
		}
	})
}

func TestAnRPForAllGroupsLeavesSSMAlone(t *testing.T) {
	r, err := Convert(FRR, "interface e\n ip pim\n ipv6 pim\nrouter pim\n rp 192.0.2.1\nrouter pim6\n rp 2001:db8::1\n")
	if err != nil {
		t.Fatal(err)
	}
	for _, groups := range []string{"232.0.0.0/8", "ff35::/96", "ff3e::/96"} {
		if !slices.Contains(load(t, r.TOML).PIM.Ranges, pim.Range{Groups: netip.MustParsePrefix(groups), Mode: pim.SSM}) {
			t.Errorf("%s is not SSM in\n%s", groups, r.TOML)
		}
	}
}
