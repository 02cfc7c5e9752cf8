package membership

import (
	"testing"

	"ramify/internal/packet/gmp"
)

func TestGroupTimer(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.report(gmp.ToExclude)
		r.until(100)
		r.report(gmp.IsExclude)
		r.until(1000)
		r.wantEvents("0s exclude[]", "6m0s include[]")
		r.wantState("none")
	})
}

func TestSourceTimersInIncludeMode(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.report(gmp.Allow, 1, 2, 3)
		r.until(40)
		r.report(gmp.IsInclude, 2)
		r.until(1000)
		r.wantEvents("0s include[1 2 3]", "4m20s include[2]", "5m0s include[]")
		r.wantState("none")
	})
}

func TestSourceTimersInExcludeMode(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.report(gmp.Allow, 1)
		r.until(40)
		r.report(gmp.IsExclude, 1)
		r.until(280)
		r.wantState("EXCLUDE 20 1=0")
		r.until(1000)
		r.wantEvents("0s include[1]", "40s exclude[]", "4m20s exclude[1]", "5m0s include[]")
	})
}

func TestSwitchToIncludeMode(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.report(gmp.IsExclude, 3)
		r.until(40)
		r.report(gmp.Allow, 1)
		r.until(260)
		r.wantState("INCLUDE 1=40")
		r.wantEvents("0s exclude[3]", "4m20s include[1]")
	})
}

func TestTimersThatExpireTogetherMakeOneChange(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.report(gmp.Allow, 1, 2)
		r.report(gmp.IsExclude, 1, 2)
		r.until(1000)
		r.wantEvents("0s include[1 2]", "0s exclude[]", "4m20s include[]")
	})
}

func TestSourceLimit(t *testing.T) {
	inBothFamilies(t, Config{MaxSources: 2}, func(r *rig) {
		r.report(gmp.Allow, 2, 3, 4, 5)
		r.wantEvents("0s source limit", "0s include[2 3]")

		r.until(10)
		r.report(gmp.IsInclude, 1, 3)
		r.wantState("INCLUDE 2=250 3=260")
		r.wantEvents("10s source limit")

		// Deleted sources make room, and one that cannot be blocked is forwarded.
		r.report(gmp.IsExclude, 6, 7, 8)
		r.wantEvents("10s source limit", "10s exclude[6 7]")
	})
}

func TestTheSourcesOfAllGroupsShareALimit(t *testing.T) {
	inBothFamilies(t, Config{MaxLinkSources: 3}, func(r *rig) {
		second := gmp.Record{Type: gmp.Allow, Group: r.group(2), Sources: r.sources(5, 6, 7, 8)}
		r.report(gmp.Allow, 2, 3)
		r.hear(gmp.V3, second)
		r.wantEvents("0s include[2 3]", "0s source limit", "0s include[5]")

		// A source that is deleted makes room, and so does one that expires.
		r.report(gmp.IsExclude, 2)
		r.hear(gmp.V3, second)
		r.wantEvents("0s exclude[]", "0s source limit", "0s include[5 6]")
		r.until(300)
		r.hear(gmp.V3, second)
		r.wantEvents("4m20s include[]", "4m20s include[]", "5m0s source limit", "5m0s include[5 6 7]")
	})
}

func TestGroupLimit(t *testing.T) {
	inBothFamilies(t, Config{MaxGroups: 1}, func(r *rig) {
		second := gmp.Record{Type: gmp.IsExclude, Group: r.group(2)}
		r.report(gmp.IsExclude)
		r.until(10)
		r.hear(gmp.V3, second, gmp.Record{Type: gmp.ToInclude, Group: r.group(3)})
		r.report(gmp.IsExclude)
		r.until(270)
		r.hear(gmp.V3, second)
		r.wantEvents("0s exclude[]", "10s group limit", "4m30s include[]", "4m30s exclude[]")
	})
}
