package membership

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"

	"ramify/internal/packet/gmp"
)

// A row is a state and an event of the tables in 6.4.1 and 6.4.2.
type row struct {
	mode   filterMode
	record gmp.RecordType
}

// starts holds, for each mode, a state at 20 s whose timers all differ from GMI,
// and a record's sources that cut each of its sets in two and add a new source.
var starts = map[filterMode]struct {
	enter  func(*rig)
	state  string
	record []int
}{
	include: {
		func(r *rig) { r.report(gmp.Allow, 1, 2); r.until(20) },
		"INCLUDE 1=240 2=240", []int{2, 5},
	},
	exclude: {
		func(r *rig) { r.report(gmp.IsExclude, 3, 4); r.until(10); r.report(gmp.Allow, 1, 2); r.until(20) },
		"EXCLUDE 240 1=250 2=250 3=0 4=0", []int{2, 4, 5},
	},
}

var table = map[row]struct {
	querier, nonQuerier string // the new state; the second only where it differs
	queries             []string
	change              string
}{
	{include, gmp.IsInclude}: {querier: "INCLUDE 1=240 2=260 5=260", change: "include[1 2 5]"},
	{include, gmp.IsExclude}: {querier: "EXCLUDE 260 2=240 5=0", change: "exclude[5]"},
	{exclude, gmp.IsInclude}: {querier: "EXCLUDE 240 1=250 2=260 3=0 4=260 5=260", change: "exclude[3]"},
	{exclude, gmp.IsExclude}: {querier: "EXCLUDE 260 2=250 4=0 5=260", change: "exclude[4]"},

	{include, gmp.Allow}: {querier: "INCLUDE 1=240 2=260 5=260", change: "include[1 2 5]"},
	{include, gmp.Block}: {
		querier: "INCLUDE 1=240 2=2", nonQuerier: "INCLUDE 1=240 2=240",
		queries: []string{"Q[2]"},
	},
	{include, gmp.ToExclude}: {
		querier: "EXCLUDE 260 2=2 5=0", nonQuerier: "EXCLUDE 260 2=240 5=0",
		queries: []string{"Q[2]"}, change: "exclude[5]",
	},
	{include, gmp.ToInclude}: {
		querier: "INCLUDE 1=2 2=260 5=260", nonQuerier: "INCLUDE 1=240 2=260 5=260",
		queries: []string{"Q[1]"}, change: "include[1 2 5]",
	},
	{exclude, gmp.Allow}: {querier: "EXCLUDE 240 1=250 2=260 3=0 4=260 5=260", change: "exclude[3]"},
	{exclude, gmp.Block}: {
		querier: "EXCLUDE 240 1=250 2=2 3=0 4=0 5=2", nonQuerier: "EXCLUDE 240 1=250 2=250 3=0 4=0 5=240",
		queries: []string{"Q[2 5]"},
	},
	{exclude, gmp.ToExclude}: {
		querier: "EXCLUDE 260 2=2 4=0 5=2", nonQuerier: "EXCLUDE 260 2=250 4=0 5=240",
		queries: []string{"Q[2 5]"}, change: "exclude[4]",
	},
	{exclude, gmp.ToInclude}: {
		querier: "EXCLUDE 2 1=2 2=260 3=0 4=260 5=260", nonQuerier: "EXCLUDE 240 1=250 2=260 3=0 4=260 5=260",
		queries: []string{"Q[1]", "Q[]"}, change: "exclude[3]",
	},
}

func TestTables(t *testing.T) {
	for row, want := range table {
		start := starts[row.mode]
		play := func(r *rig, state string, events ...string) {
			start.enter(r)
			r.wantState(start.state)
			r.events = nil
			r.report(row.record, start.record...)
			r.wantState(state)
			var stamped []string
			for _, e := range append(events, want.change) {
				if e != "" {
					stamped = append(stamped, "20s "+e)
				}
			}
			r.wantEvents(stamped...)
		}
		name := fmt.Sprintf("%.7s/%v", start.state, row.record)
		t.Run(name+"/querier", func(t *testing.T) {
			inBothFamilies(t, Defaults(), func(r *rig) { play(r, want.querier, want.queries...) })
		})
		t.Run(name+"/non-querier", func(t *testing.T) {
			inBothFamilies(t, Defaults(), func(r *rig) {
				r.generalFrom(lowerRouter)
				if want.queries == nil {
					play(r, want.querier)
				} else {
					play(r, want.nonQuerier)
				}
			})
		})
	}
}

// Each record type either has a row that acts, or is unknown and does nothing.
func TestEveryStateAndEventIsDecided(t *testing.T) {
	for _, mode := range []filterMode{include, exclude} {
		start := starts[mode]
		for n := range math.MaxUint8 + 1 {
			record := gmp.RecordType(n)
			r := newRig(t, 0, Defaults())
			start.enter(r)
			r.report(record, start.record...)
			_, listed := table[row{mode, record}]
			if acted := r.state() != start.state; listed != record.Known() || acted != record.Known() {
				t.Errorf("%v in %s: known %t, in the table %t, acted on %t", record, start.state, record.Known(), listed, acted)
			}
		}
	}
}

func TestRecordsForAnUnknownGroup(t *testing.T) {
	for _, c := range []struct {
		record          gmp.RecordType
		empty, oneEntry string
	}{
		{gmp.IsInclude, "none", "INCLUDE 1=260"},
		{gmp.IsExclude, "EXCLUDE 260", "EXCLUDE 260 1=0"},
		{gmp.ToInclude, "none", "INCLUDE 1=260"},
		{gmp.ToExclude, "EXCLUDE 260", "EXCLUDE 260 1=0"},
		{gmp.Allow, "none", "INCLUDE 1=260"},
		{gmp.Block, "none", "none"},
	} {
		t.Run(c.record.String(), func(t *testing.T) {
			inBothFamilies(t, Defaults(), func(r *rig) { r.report(c.record); r.wantState(c.empty) })
			inBothFamilies(t, Defaults(), func(r *rig) { r.report(c.record, 1); r.wantState(c.oneEntry) })
		})
	}
}

func TestUnroutableGroupsAreIgnored(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		var records []gmp.Record
		for _, g := range []string{"224.0.0.251", "10.0.0.1", "ff02::fb", "ff01::1", "ff12::1", "::ffff:239.1.1.1"} {
			records = append(records, gmp.Record{Type: gmp.IsExclude, Group: netip.MustParseAddr(g)})
		}
		r.hear(gmp.V3, append(records, gmp.Record{Type: gmp.IsExclude, Group: r.group(1)})...)
		if got := slices.Collect(r.Groups()); !slices.Equal(got, []netip.Addr{r.group(1)}) {
			r.t.Errorf("groups are %v, want only %v", got, r.group(1))
		}
	})
}

func TestInvalidSourcesAreIgnored(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		list := append(r.sources(2, 1, 2), plan{1 - r.family}.source(3))
		for _, s := range []string{
			"0.0.0.0", "127.0.0.1", "239.1.1.1", "255.255.255.255", "169.254.0.1",
			"::", "::1", "ff0e::1", "fe80::1", "::ffff:10.0.0.1",
		} {
			list = append(list, netip.MustParseAddr(s))
		}
		sent := slices.Clone(list)
		r.hear(gmp.V3, gmp.Record{Type: gmp.Allow, Group: r.group(1), Sources: list})
		r.wantEvents("0s include[1 2]")
		if !slices.Equal(list, sent) {
			r.t.Errorf("the caller's list became %v", list)
		}
	})
}
