package membership

import (
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
)

func TestOlderHostJoinsAndLeaves(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.olderJoin(gmp.V2)
		r.wantVersion(gmp.V2)
		r.until(10)
		r.olderLeave()
		r.until(20)
		r.wantEvents("0s exclude[]", "10s Q[]", "11s Q[]", "12s include[]")
		if v := r.queries[len(r.queries)-1].Version; v != gmp.V3 {
			r.t.Errorf("an older host made the queries version %d", v)
		}
	})
}

func TestOlderHostKeepsEverySource(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.report(gmp.IsExclude, 1)
		r.olderJoin(gmp.V2)
		r.until(10)
		r.report(gmp.Block, 2)
		r.wantState("EXCLUDE 250")
		r.report(gmp.ToExclude, 2)
		r.wantState("EXCLUDE 260")
		r.wantEvents("0s exclude[1]", "0s exclude[]")

		r.until(260)
		r.wantVersion(gmp.V3)
		r.report(gmp.Block, 2)
		r.wantState("EXCLUDE 10 2=2")
	})
}

func TestOlderHostKeepsTheStreamWhenAnotherLeaves(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.olderJoin(gmp.V2)
		r.given(gmp.ToExclude)
		r.report(gmp.ToInclude)
		r.until(11.5) // it misses the first query
		r.olderJoin(gmp.V2)
		r.until(200)
		r.wantEvents("10s Q[]", "11s Q[]")
	})
}

func TestLeavesAreIgnoredWhileAnIGMPv1HostIsPresent(t *testing.T) {
	r := newRig(t, inet.IPv4, Defaults())
	r.olderJoin(gmp.V1)
	r.until(100)
	r.olderJoin(gmp.V2)
	r.olderLeave()
	r.report(gmp.ToInclude, 1)
	r.report(gmp.Block, 1)
	r.wantState("EXCLUDE 260")
	r.wantEvents("0s exclude[]")

	r.until(259)
	r.wantVersion(gmp.V1)
	r.report(gmp.IsExclude)
	r.until(260)
	r.wantVersion(gmp.V2)
	r.until(360)
	r.wantVersion(gmp.V3)
}

func TestLeaveIsNoSignOfAnOlderHost(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.given(gmp.ToExclude)
		r.olderLeave()
		r.wantVersion(gmp.V3)
	})
}

func TestVersion2Querier(t *testing.T) {
	inBothFamilies(t, Config{Version: gmp.V2}, func(r *rig) {
		r.wantLastQuery(gmp.Query{Version: gmp.V2, MaxResponse: 10 * time.Second})
		r.olderJoin(gmp.V2)
		r.given(gmp.Allow, 1) // from a host that has yet to hear a query
		r.olderLeave()
		r.olderJoin(gmp.V2)
		r.until(20)
		r.wantEvents("10s Q[]", "11s Q[]")
		r.wantLastQuery(gmp.Query{Version: gmp.V2, Group: r.group(1), MaxResponse: time.Second})
	})
}

func TestVersion1Querier(t *testing.T) {
	r := newRig(t, inet.IPv4, Config{Version: gmp.V1})
	r.olderJoin(gmp.V2)
	r.olderLeave()
	r.until(300)
	r.wantEvents("0s exclude[]", "4m20s include[]")
	r.wantLastQuery(gmp.Query{Version: gmp.V1})
}
