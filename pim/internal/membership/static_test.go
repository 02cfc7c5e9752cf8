package membership

import (
	"reflect"
	"slices"
	"testing"

	"ramify/internal/packet/gmp"
)

func TestAStaticJoinIsOneMoreHost(t *testing.T) {
	for name, c := range map[string]struct {
		static  []int // 0 for all sources
		record  gmp.RecordType
		hosts   []int
		exclude bool
		want    []int
	}{
		"all, with hosts that name sources":   {[]int{0, 1}, gmp.Allow, []int{2}, true, nil},
		"all, with hosts that block sources":  {[]int{0}, gmp.IsExclude, []int{2}, true, nil},
		"some, with hosts that name sources":  {[]int{3, 1, 3}, gmp.Allow, []int{2, 3}, false, []int{1, 2, 3}},
		"some, with hosts that block sources": {[]int{1, 3}, gmp.IsExclude, []int{2, 3}, true, []int{2}},
	} {
		t.Run(name, func(t *testing.T) {
			inBothFamilies(t, Defaults(), func(r *rig) {
				var joins []Join
				for _, n := range c.static {
					j := Join{Group: r.group(1)}
					if n > 0 {
						j.Source = r.source(n)
					}
					joins = append(joins, j)
				}
				r.SetStatic(joins)
				alone := r.Filter(r.group(1))
				r.report(c.record, c.hosts...)
				if got := r.Filter(r.group(1)); got.Exclude != c.exclude || !slices.Equal(numbers(got.Sources...), c.want) {
					r.t.Errorf("the filter is %+v", got)
				}
				if got := slices.Collect(r.Groups()); len(got) != 1 {
					r.t.Errorf("the groups are %v", got)
				}

				r.until(1000)
				if got, _ := r.Describe(r.group(1)); !got.Static || !alone.Any() || !reflect.DeepEqual(got.Filter, alone) {
					r.t.Errorf("after the hosts have gone it is %+v, want %+v", got, alone)
				}
				r.SetStatic(nil)
				if _, left := r.Describe(r.group(1)); left {
					r.t.Error("the join outlasts its configuration")
				}
			})
		})
	}
}

func TestOnlyTheStaticJoinsThatDifferAreNews(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.SetStatic([]Join{{Group: r.group(1)}, {Group: r.group(2)}})
		r.events = nil
		r.SetStatic([]Join{{Group: r.group(2)}, {Group: r.group(3)}})
		if r.Stop(); len(r.events) != 4 { // 1 goes and 3 comes; then 2 and 3 go
			r.t.Errorf("the owner heard %q", r.events)
		}
	})
}
