package config

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"ramify/pim"
)

func TestSparse(t *testing.T) {
	addr := netip.MustParseAddr
	for text, want := range map[string]pim.SparseOptions{
		"":                                       {},
		"[sparse]\nswitchover = 'immediate'":     {},
		"[sparse]\nswitchover = 'Never'":         {NeverSwitch: true},
		"[sparse]\nswitchover = '800bps'":        {SPTThreshold: 800},
		"[sparse]\nswitchover = '1.5 Mbit/s'":    {SPTThreshold: 1_500_000},
		"[sparse]\nswitchover = '500kbps'":       {SPTThreshold: 500_000},
		"[sparse]\nregister_accept = 'fd00::/8'": {RegisterAccept: []netip.Prefix{netip.MustParsePrefix("fd00::/8")}},
		"[sparse]\nkeepalive = 30\nassert_time = 20\nregister_suppression = '2m'\nregister_rate = 9": {
			Keepalive: 30 * time.Second, AssertTime: 20 * time.Second, RegisterSuppression: 2 * time.Minute, RegisterRate: 9,
		},
		"[[anycast_rp]]\naddress = '192.0.2.1'\nmembers = ['192.0.2.2', '192.0.2.3']": {
			AnycastRPs: []pim.AnycastRP{{Address: addr("192.0.2.1"), Members: []netip.Addr{addr("192.0.2.2"), addr("192.0.2.3")}}},
		},
	} {
		if got := mustParse(t, text).PIM.Sparse; !reflect.DeepEqual(got, want) {
			t.Errorf("%q: %+v, want %+v", text, got, want)
		}
	}
	if got := mustParse(t, "[limits]\nflows = 7").PIM.Limits; got != (pim.Limits{Flows: 7}) {
		t.Errorf("limits %+v", got)
	}
}

func TestWrongSparse(t *testing.T) {
	const anycast, members = "[[anycast_rp]]\naddress = '192.0.2.1'\n", "members = ['192.0.2.2', '192.0.2.3']\n"
	for text, want := range map[string]string{
		"[sparse]\nswitchover = 100":                `2: switchover: "100" is not a rule for switching; write "immediate"`,
		"[sparse]\nswitchover = '-1kbps'":           `2: switchover: "-1kbps" is not a rule`,
		"[sparse]\nregister_suppression = 10":       `2: register_suppression: "10" is out of range; use "11s" to`,
		"[sparse]\nregister_rate = 0":               `2: register_rate: "0" is out of range`,
		"[sparse]\nregister_accept = []":            `2: register_accept: a list with no routers is ambiguous`,
		"[sparse]\nregister_accept = '239.0.0.0/8'": `2: register_accept: "239.0.0.0/8" is multicast`,
		anycast:                             `1: [[anycast_rp]] has no members`,
		anycast + "members = ['192.0.2.2']": `3: members: an anycast RP has two or more`,
		anycast + "members = ['192.0.2.2', '192.0.2.1']": `3: members: 192.0.2.1 is the address that they share`,
		anycast + "members = ['192.0.2.2', 'fd00::1']":   `3: members: fd00::1 is not IPv4`,
		anycast + members + anycast + members:            `5: the anycast RP 192.0.2.1 is already on line 2`,
	} {
		if _, err := Parse("f", []byte(text)); err == nil || !strings.HasPrefix(err.Error(), "f:"+want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q: error %v, want %s", text, err, want)
		}
	}
}
