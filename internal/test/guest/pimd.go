package guest

import (
	"strings"
	"testing"
)

// debianPimd is named apart from FRR's pimd.
const debianPimd = "/usr/bin/debian-pimd"

// StartPimd runs Debian's pimd with a pimd.conf(5), until the test ends. It is
// the peer that can be a BSR and a candidate RP. It needs two interfaces, speaks
// IPv4 alone, and cannot run beside FRR in one guest.
//
// As BSR it floods after 5 s and then every 30 s, and sends each new neighbour a
// copy at once if it was the DR. Its own candidacy joins the RP set within one
// "rp-candidate time", and logs "New RP candidate". The holdtime is 2.5 times that
// period, less the entry's age: too short for 30 s unless the period is 20 or more.
// It ages its neighbours every 5 s, so they need a holdtime well above that.
func (g *Guest) StartPimd(t testing.TB, config string) *Process {
	t.Helper()
	const file = "/etc/pimd.conf"
	g.WriteFile(t, file, []byte(config+"\n"), 0o644)
	p := g.Start(t, debianPimd, "--foreground", "--config="+file, "--loglevel=debug", "--debug=interfaces,pim_bootstrap,pim_cand_rp,pim_routes")
	p.await(t, "pimd to start", func() bool { return strings.Contains(p.Log(), "register_vif0") })
	return p
}
