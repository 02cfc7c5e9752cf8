package config

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"ramify/pim"
)

func TestStaticJoins(t *testing.T) {
	const head = "[[interface]]\nname = \"eth0\"\nboundary = \"239.255.0.0/16\"\nstatic_joins = "
	a := netip.MustParseAddr
	want := []pim.Join{{Group: a("239.1.1.1")}, {Group: a("ff35::1"), Source: a("2001:db8::1")}}
	if got := mustParse(t, head+`["239.1.1.1", "FF35::1  FROM 2001:db8::1"]`).PIM.Interfaces[0].StaticJoins; !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
	for text, cause := range map[string]string{
		`""`: "is not a join", `"232.1.1.1 192.0.2.1"`: "is not a join", `"239.1.1.0/24"`: "is several groups",
		`"192.0.2.1 from 232.1.1.1"`: "is not multicast", `"224.0.0.5"`: "is link-local", `"232.1.1.1 from 2001:db8::1"`: "mixes",
		`"232.1.1.1 from 232.1.1.2"`: "multicast", `"239.255.0.1"`: "boundary", `["239.1.1.1", "239.1.1.1"]`: "twice",
	} {
		if _, err := Parse("f", []byte(head+text)); err == nil || !strings.HasPrefix(err.Error(), "f:4: ") || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s gives %v, want that it %s", text, err, cause)
		}
	}
}
