package membership

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
)

// given plays a V3 record at time zero and moves on to 10 s with a clean record.
func (r *rig) given(t gmp.RecordType, sources ...int) {
	r.report(t, sources...)
	r.until(10)
	r.events = nil
}

func TestLastMemberLeaves(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.given(gmp.ToExclude)
		r.report(gmp.ToInclude)
		r.until(20)
		r.wantEvents("10s Q[]", "11s Q[]", "12s include[]")
		r.wantLastQuery(gmp.Query{
			Version: gmp.V3, Group: r.group(1), MaxResponse: time.Second, Robustness: 2, Interval: 125 * time.Second,
		})
	})
}

func TestOneHostLeavesAndAnotherKeepsTheStream(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.given(gmp.ToExclude)
		r.report(gmp.ToInclude)
		r.until(10.5)
		r.report(gmp.IsExclude)
		r.until(200)
		r.wantEvents("10s Q[]", "11s Q[] S")
	})
}

func TestRepeatedLeaveDoesNotDelayTheEnd(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.given(gmp.ToExclude)
		r.report(gmp.ToInclude)
		r.until(11.5)
		r.report(gmp.ToInclude)
		r.until(20)
		r.wantEvents("10s Q[]", "11s Q[]", "11.5s Q[]", "12s include[]")
	})
}

func TestGroupQueriesEndWithExcludeMode(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.given(gmp.ToExclude)
		r.until(259.5)
		r.report(gmp.ToInclude, 1)
		r.until(300)
		r.wantEvents("4m19.5s Q[]", "4m20s include[1]")
	})
}

func TestSourceQueriesSplitByTheSFlag(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.given(gmp.Allow, 1, 2, 3)
		r.report(gmp.Block, 1, 2)
		r.until(10.5)
		r.report(gmp.IsInclude, 2)
		r.until(20)
		r.wantEvents("10s Q[1 2]", "11s Q[2] S", "11s Q[1]", "12s include[2 3]")
	})
}

func TestPendingSourceQueriesMerge(t *testing.T) {
	inBothFamilies(t, Config{Robustness: 3}, func(r *rig) {
		r.given(gmp.Allow, 1, 2)
		r.report(gmp.Block, 1)
		r.until(10.25)
		r.report(gmp.Block, 1) // the host's own retransmission adds nothing
		r.until(10.5)
		r.report(gmp.Block, 2)
		r.until(20)
		r.wantEvents("10s Q[1]", "10.5s Q[1 2]", "11.5s Q[1 2]", "12.5s Q[2]", "13s include[2]", "13.5s include[]")
	})
}

func TestSourceQueriesFitTheMTU(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		all := make([]int, 400)
		for i := range all {
			all[i] = i + 1
		}
		r.given(gmp.Allow, all...)
		r.queries = nil
		r.report(gmp.ToInclude)

		var sizes []int
		var asked []netip.Addr
		for _, q := range r.queries {
			sizes, asked = append(sizes, len(q.Sources)), append(asked, q.Sources...)
		}
		want := [inet.Families][]int{{366, 34}, {89, 89, 89, 89, 44}}[r.family]
		if !slices.Equal(sizes, want) || !slices.Equal(asked, r.sources(all...)) {
			r.t.Errorf("queries of %v sources, want %v with each source once", sizes, want)
		}
	})
}

func TestQueriesThatHaveBegunOutlastTheElection(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.given(gmp.ToExclude)
		r.report(gmp.ToInclude)
		r.generalFrom(lowerRouter)
		r.until(20)
		r.wantEvents("10s Q[]", "11s Q[]", "12s include[]")
	})
}

func TestOverheardQueries(t *testing.T) {
	for _, c := range []struct {
		name    string
		query   gmp.Query
		sources []int
		want    string
	}{
		{"group", gmp.Query{Version: gmp.V3, MaxResponse: time.Second}, nil, "EXCLUDE 2 1=250 2=250 3=0"},
		{"sources", gmp.Query{Version: gmp.V3, MaxResponse: time.Second}, []int{2, 3, 4}, "EXCLUDE 250 1=250 2=2 3=0"},
		{"group with S", gmp.Query{Version: gmp.V3, Suppress: true}, nil, "EXCLUDE 250 1=250 2=250 3=0"},
		{"sources with S", gmp.Query{Version: gmp.V3, Suppress: true}, []int{2}, "EXCLUDE 250 1=250 2=250 3=0"},
		{"older", gmp.Query{Version: gmp.V2, MaxResponse: time.Second}, nil, "EXCLUDE 2 1=250 2=250 3=0"},
		{"slower querier", gmp.Query{Version: gmp.V3, MaxResponse: 5 * time.Second, Robustness: 3}, nil, "EXCLUDE 15 1=250 2=250 3=0"},
		{"no response time", gmp.Query{Version: gmp.V3}, nil, "EXCLUDE 2 1=250 2=250 3=0"},
		{"never raises", gmp.Query{Version: gmp.V3, MaxResponse: 200 * time.Second}, nil, "EXCLUDE 250 1=250 2=250 3=0"},
	} {
		t.Run(c.name, func(t *testing.T) {
			inBothFamilies(t, Defaults(), func(r *rig) {
				r.report(gmp.IsExclude, 3)
				r.given(gmp.Allow, 1, 2)
				q := c.query
				q.Group, q.Sources = r.group(1), r.sources(c.sources...)
				r.Receive(r.node(lowerRouter), &q)
				r.wantState(c.want)
				r.wantEvents()
			})
		})
	}
}

func TestNonQuerierFollowsALeave(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.generalFrom(lowerRouter)
		r.given(gmp.ToExclude)
		r.report(gmp.ToInclude)
		r.until(15)
		r.Receive(r.node(lowerRouter), &gmp.Query{Version: gmp.V3, Group: r.group(1), MaxResponse: time.Second})
		r.until(20)
		r.wantEvents("17s include[]")
	})
}

func TestFastLeave(t *testing.T) {
	for name, rival := range map[string]int{"querier": higherRouter, "non-querier": lowerRouter} {
		t.Run(name, func(t *testing.T) {
			inBothFamilies(t, Config{FastLeave: true}, func(r *rig) {
				r.generalFrom(rival)
				r.report(gmp.Allow, 1, 2)
				r.report(gmp.Block, 1)
				r.report(gmp.ToExclude, 2)
				r.report(gmp.Block, 3)
				r.report(gmp.ToInclude, 4)
				r.report(gmp.ToInclude)
				r.until(10)
				r.wantEvents("0s include[1 2]", "0s include[2]", "0s exclude[2]", "0s exclude[2 3]", "0s include[4]", "0s include[]")
			})
		})
	}
}
