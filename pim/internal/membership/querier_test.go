package membership

import (
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
)

var defaultGeneralQuery = gmp.Query{
	Version: gmp.V3, MaxResponse: 10 * time.Second, Robustness: 2, Interval: 125 * time.Second,
}

func TestStartupQueries(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.until(300)
		r.wantGeneralQueries(0, 31.25, 156.25, 281.25)
		r.wantLastQuery(defaultGeneralQuery)
		r.wantQuerier(thisRouter)
	})
	inBothFamilies(t, Config{Robustness: 3, QueryInterval: time.Minute}, func(r *rig) {
		r.until(100)
		r.wantGeneralQueries(0, 15, 30, 90)
	})
}

func TestLowerAddressWinsUntilItFallsSilent(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.until(10)
		r.generalFrom(lowerRouter)
		r.until(135)
		r.generalFrom(lowerRouter)
		r.until(389)
		r.wantQuerier(lowerRouter)
		r.until(600)
		r.wantQuerier(thisRouter)
		r.wantGeneralQueries(0, 390, 515)
	})
}

func TestQueriesThatDoNotWin(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		q := &gmp.Query{Version: gmp.V3, Robustness: 7, Interval: time.Second}
		r.Receive(r.node(higherRouter), q)
		r.Receive(r.node(thisRouter), q)
		r.Receive(r.unspecified(), q)
		r.until(160)
		r.wantQuerier(thisRouter)
		r.wantGeneralQueries(0, 31.25, 156.25)
		r.wantLastQuery(defaultGeneralQuery)
	})
}

func TestRouterWithoutAnAddressYields(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.Reconfigure(Defaults(), r.unspecified(), ethernetMTU)
		r.generalFrom(higherRouter)
		r.wantQuerier(higherRouter)
	})
}

func TestThreeRouters(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.generalFrom(lowerRouter)
		r.generalFrom(lowestRouter)
		r.wantQuerier(lowestRouter)

		r.until(50)
		r.generalFrom(lowerRouter) // it restarts
		r.wantQuerier(lowestRouter)

		r.until(255)
		r.generalFrom(lowerRouter) // it takes over
		r.wantQuerier(lowerRouter)
		r.until(500)
		r.wantGeneralQueries(0)
	})
}

func TestAdoptsRobustnessAndIntervalOfTheQuerier(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		brisk := &gmp.Query{Version: gmp.V3, Robustness: 3, Interval: 20 * time.Second}
		r.Receive(r.node(lowerRouter), brisk)
		r.report(gmp.IsExclude)
		r.wantState("EXCLUDE 70")

		r.generalFrom(lowerRouter) // states neither
		r.report(gmp.IsExclude)
		r.wantState("EXCLUDE 260")

		r.Receive(r.node(lowerRouter), brisk)
		r.until(200)
		r.wantGeneralQueries(0, 65, 190)
		r.wantLastQuery(defaultGeneralQuery)
	})
}

func TestVersionWarnings(t *testing.T) {
	for _, c := range []struct {
		family     inet.Family
		ours, sent gmp.Version
		specific   bool
		want       []string
	}{
		{inet.IPv4, gmp.V3, gmp.V3, false, nil},
		{inet.IPv4, gmp.V3, gmp.V2, true, nil},
		{inet.IPv4, gmp.V3, gmp.V2, false, []string{"[9] IGMPv2 query on a link that runs IGMPv3; set every router there to IGMPv2"}},
		{inet.IPv4, gmp.V2, gmp.V1, false, []string{"[9] IGMPv1 query on a link that runs IGMPv2; set every router there to IGMPv1"}},
		{inet.IPv4, gmp.V1, gmp.V2, true, []string{"[9] IGMPv2 query on a link that runs IGMPv1; set every router there to IGMPv1"}},
		{inet.IPv6, gmp.V3, gmp.V2, false, []string{"[9] MLDv1 query on a link that runs MLDv2; set every router there to MLDv1"}},
		{inet.IPv6, gmp.V2, gmp.V3, false, []string{"[9] MLDv2 query on a link that runs MLDv1; set every router there to MLDv1"}},
		{inet.IPv6, gmp.V1, gmp.V2, false, nil},
	} {
		r := newRig(t, c.family, Config{Version: c.ours})
		q := &gmp.Query{Version: c.sent}
		if c.specific {
			q.Group = r.group(1)
		}
		r.Receive(r.node(higherRouter), q)
		if !slices.Equal(r.warnings, c.want) {
			t.Errorf("%+v: warned %q", c, r.warnings)
		}
	}
}
