package config

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestEachVRFGetsItsOwnTablesAndThoseForAll(t *testing.T) {
	c := mustParse(t, `interface = [{name = "a"}, {name = "red1"}, {name = "blue1"}]
		route = [{group = "238.1.1.1", from = "red1", to = "a"}, {group = "238.1.1.1", from = "a", to = "red1"}]
		range = [{groups = "239.0.0.0/8", mode = "dense"}, {groups = "239.0.0.0/8", mode = "ssm", vrf = "red"}, {groups = "237.0.0.0/8", mode = "ssm", vrf = "default"}]
		candidate_bsr = [{address = "192.0.2.1"}, {address = "192.0.2.2", vrf = "blue"}]
		candidate_rp = {address = "192.0.2.3", groups = "236.0.0.0/8", mode = "sparse", vrf = "red"}
		anycast_rp = {address = "192.0.2.4", members = ["192.0.2.5", "192.0.2.6"], vrf = "blue"}`)
	for vrf, want := range map[string]string{
		"":     "[a red1] 1 [dense ssm] 192.0.2.1 0 0",
		"red":  "[red1 a] 1 [ssm] 192.0.2.1 1 0",
		"blue": "[blue1] 0 [dense] 192.0.2.2 0 1",
	} {
		part := c.For(vrf, func(iface string) bool { return strings.TrimRight(iface, "a1") == vrf })
		var modes []string
		for _, r := range part.Ranges {
			modes = append(modes, string(r.Mode))
		}
		bsr := part.Discovery.BSR
		if got := fmt.Sprint(part.Names(), len(part.Routes), modes, bsr.Candidates[0].Address, len(bsr.RPs), len(part.Sparse.AnycastRPs)); got != want || len(bsr.Candidates) != 1 {
			t.Errorf("VRF %q has %s, want %s", vrf, got, want)
		}
	}
	if got := c.VRFs(); !slices.Equal(got, []string{"blue", "red"}) {
		t.Errorf("the file names the VRFs %v", got)
	}
}

func TestMistakesWithProxiesVRFsAndRoutes(t *testing.T) {
	const links = "interface = [{name = \"a\"}, {name = \"b\"}]\n"
	for text, want := range map[string]string{
		links + `range = [{groups = "239.0.0.0/8", mode = "ssm", vrf = "red"}, {groups = "239.0.0.0/8", mode = "dense", vrf = "red"}]`: "is already on line 2",
		links + `route = [{group = "239.1.1.1", from = "a", to = "b"}, {group = "239.1.1.1", from = "a", to = []}]`:                    "is already on line 2",
		links + `route = {group = "239.1.0.0/21", from = "a", to = "b", join = true}`:                                                  "has more than 1024 groups",
		links + `range = {groups = "239.0.0.0/8", mode = "proxy"}`:                                                                     "needs an upstream interface",
		`interface = {name = "a", proxy = true, bfd = "1s"}`:                                                                           "bfd has no effect with proxy = true",
	} {
		c, err := Parse("f", []byte(text))
		said := fmt.Sprint(err)
		if err == nil {
			said = fmt.Sprint(c.Warnings)
		}
		if !strings.Contains(said, want) {
			t.Errorf("%s:\ngot %s, want %q", text, said, want)
		}
	}
}

func TestADiffTellsTheInputsOfAGroupApart(t *testing.T) {
	file := func(to string) *Config {
		return mustParse(t, `route = [{group = "239.1.1.1", from = "a", to = "b"}, {group = "239.1.1.1", from = "b", to = "`+to+`"}]`)
	}
	want := []Change{{Modify, `[[route]] group = "239.1.1.1", from = "b"`, "to", `"a"`, `"c"`}}
	if got := Diff(file("a"), file("c")); !slices.Equal(got, want) {
		t.Errorf("the changes are %v, want %v", got, want)
	}
}
