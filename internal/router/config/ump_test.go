package config

import (
	"testing"

	"ramify/pim"
)

func TestBidirUMP(t *testing.T) {
	const ump = eth0 + "[[range]]\nmode = 'bidir-ump'\n"
	if got := mustParse(t, ump+"groups = '239.0.0.0/8'\nrp = '192.0.2.1'").PIM.Ranges[0].Mode; got != pim.BidirUMP {
		t.Errorf("mode %q", got)
	}
	checkLines(t, problemsOf(ump+"groups = '239.0.0.0/8'"), "3: [[range]] has no rp")
	checkLines(t, problemsOf(ump+"groups = 'ff05::/16'\nrp = '2001:db8::1'"),
		`4: mode "bidir-ump" relies on an IPv4 option, and ff05::/16 is IPv6; use mode "bidir"`)
}
