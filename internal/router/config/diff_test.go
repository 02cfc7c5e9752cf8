package config

import (
	"testing"

	"github.com/google/go-cmp/cmp"
)

const running = `
[limits]
groups = 1000
[[interface]]
name = "eth0"
hello_interval = "30s"
dr_priority = 5
[[interface]]
name = "eth1"
passive = true
[[range]]
groups = "239.0.0.0/8"
mode = "bidir"
rp = "192.0.2.1"
[[route]]
group = "238.1.1.1"
from = "eth0"
to = ["eth1"]
[[candidate_bsr]]
address = "192.0.2.1"
`

func TestOrderAndSpellingAreNoDifference(t *testing.T) {
	respelt := `
candidate_bsr = {address = "192.0.2.1"}
limits.groups = 1_000
[[route]] # a comment
to = "eth1"
from = "eth0"
group = "238.1.1.1/32"
[[RANGE]]
mode = "BIDIR"
rp = "192.0.2.1"
groups = "239.0.0.0/8"
[[interface]]
passive = true
name = "eth1"
[[interface]]
name = "eth0"
dr_priority = "5"
hello_interval = 30
`
	if changes := Diff(mustParse(t, running), mustParse(t, respelt)); len(changes) > 0 {
		t.Errorf("%+v", changes)
	}
}

func TestDiff(t *testing.T) {
	next := `
[preference]
bgp = 200
[[interface]]
name = "eth0"
dr_priority = 0
boundary = ["239.255.0.0/16", "ff05::/16"]
[[interface]]
name = "eth2"
fast_leave = true
[[range]]
groups = "239.0.0.0/8"
mode = "sparse"
rp = "192.0.2.1"
[[route]]
group = "238.1.1.1"
source = "192.0.2.9"
from = "eth0"
to = ["eth2"]
[[candidate_bsr]]
address = "192.0.2.2"
`
	const eth0 = `[[interface]] name = "eth0"`
	want := []Change{
		{Remove, `[[interface]] name = "eth1"`, "", "passive = true", ""},
		{Remove, `[[route]] group = "238.1.1.1"`, "", `from = "eth0", to = ["eth1"]`, ""},
		{Remove, `[[candidate_bsr]] address = "192.0.2.1"`, "", "", ""},
		{Modify, "[limits]", "groups", "1000", ""},
		{Modify, eth0, "hello_interval", `"30s"`, ""},
		{Modify, eth0, "boundary", "", `["239.255.0.0/16", "ff05::/16"]`},
		{Modify, eth0, "dr_priority", "5", "0"},
		{Add, `[[interface]] name = "eth2"`, "", "", "fast_leave = true"},
		{Modify, `[[range]] groups = "239.0.0.0/8"`, "mode", `"bidir"`, `"sparse"`},
		{Add, `[[route]] group = "238.1.1.1", source = "192.0.2.9"`, "", "", `from = "eth0", to = ["eth2"]`},
		{Add, `[[candidate_bsr]] address = "192.0.2.2"`, "", "", ""},
		{Modify, "[preference]", "bgp", "", "200"},
	}
	if diff := cmp.Diff(want, Diff(mustParse(t, running), mustParse(t, next))); diff != "" {
		t.Error(diff)
	}
}
