package membership

import (
	"net/netip"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
)

func TestFilter(t *testing.T) {
	var p plan
	for _, c := range []struct {
		filter              Filter
		any, wants1, wants2 bool
	}{
		{Filter{}, false, false, false},
		{Filter{Sources: p.sources(1, 3)}, true, true, false},
		{Filter{Exclude: true}, true, true, true},
		{Filter{Exclude: true, Sources: p.sources(1, 3)}, true, false, true},
	} {
		if f := c.filter; f.Any() != c.any || f.Wants(p.source(1)) != c.wants1 || f.Wants(p.source(2)) != c.wants2 {
			t.Errorf("%+v does not hold", c)
		}
	}
}

func TestDescribe(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		if got, ok := r.Describe(r.group(1)); ok {
			r.t.Errorf("a group without members has the status %+v", got)
		}
		r.until(5)
		r.given(gmp.IsExclude, 3)
		r.report(gmp.Allow, 1)
		r.until(30)
		r.Receive(r.node(someHost+1), &gmp.Report{Version: gmp.V3, Records: []gmp.Record{
			{Type: gmp.Block, Group: r.group(1), Sources: r.sources(3)},
		}})
		want := Status{
			Filter:  Filter{Exclude: true, Sources: r.sources(3)},
			Version: gmp.V3, Reporter: r.node(someHost), Uptime: 25 * time.Second, Expires: 240 * time.Second,
		}
		if got, _ := r.Describe(r.group(1)); !reflect.DeepEqual(got, want) {
			r.t.Errorf("status is %+v, want %+v", got, want)
		}
	})
}

func TestReconfigureKeepsMemberships(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.given(gmp.Allow, 1, 2)
		r.Reconfigure(Defaults(), r.node(thisRouter), 9000)
		r.until(40)
		r.Reconfigure(Config{QueryInterval: 20 * time.Second, MaxSources: 1}, r.node(thisRouter), 9000)
		r.report(gmp.IsInclude, 2)
		r.wantState("INCLUDE 1=220 2=50")
		r.until(80)
		r.wantGeneralQueries(0, 31.25, 40, 60, 80)
		r.wantEvents()
	})
}

func TestNewAddressReopensTheElection(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.generalFrom(lowerRouter)
		r.Reconfigure(Defaults(), r.node(higherRouter), ethernetMTU)
		r.until(10)
		r.wantQuerier(lowerRouter)
		r.Reconfigure(Defaults(), r.node(lowestRouter), ethernetMTU)
		r.until(20)
		r.wantQuerier(lowestRouter)
		r.wantGeneralQueries(0, 10)
	})
}

func TestOlderVersionEndsQueriesThatItCannotSend(t *testing.T) {
	r := newRig(t, inet.IPv4, Defaults())
	r.report(gmp.IsExclude)
	r.given(gmp.Allow, 1)
	r.report(gmp.ToInclude)
	r.Reconfigure(Config{Version: gmp.V1}, r.node(thisRouter), ethernetMTU)
	r.until(11.5)
	r.wantEvents("10s Q[1]", "10s Q[]")
}

func TestStop(t *testing.T) {
	inBothFamilies(t, Defaults(), func(r *rig) {
		r.hear(gmp.V3, gmp.Record{Type: gmp.IsExclude, Group: r.group(2)})
		r.report(gmp.IsExclude)
		r.given(gmp.Allow, 1)
		r.report(gmp.ToInclude)
		r.Stop()
		r.Stop()
		r.report(gmp.IsExclude)
		r.generalFrom(lowerRouter)
		r.Reconfigure(Config{Robustness: 3}, r.node(thisRouter), ethernetMTU)

		r.wantEvents("10s Q[1]", "10s Q[]", "10s include[]", "10s include[]")
		r.wantState("none")
		if at, running := r.clock.Next(); running {
			r.t.Errorf("a timer still runs, until %v", at.Sub(0))
		}
	})
}

func TestManyGroups(t *testing.T) {
	const groups, maxBytesEach = 100_000, 400
	heap := func() uint64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return stats.HeapAlloc
	}
	r := newRig(t, inet.IPv6, Defaults())
	before := heap()
	for n := range groups {
		r.hear(gmp.V3, gmp.Record{Type: gmp.IsExclude, Group: r.group(n)})
	}
	r.events = nil
	if each := (heap() - before) / groups; each > maxBytesEach {
		t.Errorf("a group takes %d bytes, want at most %d", each, maxBytesEach)
	}
	if all := slices.Collect(r.Groups()); len(all) != groups || !slices.IsSortedFunc(all, netip.Addr.Compare) {
		t.Errorf("%d groups, want %d in order", len(all), groups)
	}
	r.until(260)
	if len(r.events) != groups || r.groups.Len() != 0 {
		t.Errorf("%d groups expired and %d remain", len(r.events), r.groups.Len())
	}
}

func BenchmarkRefresh(b *testing.B) {
	for name, size := range map[string]struct{ groups, sources int }{
		"1000 groups":   {1000, 1},
		"100000 groups": {100_000, 1},
		"1000 sources":  {1, 1000},
	} {
		b.Run(name, func(b *testing.B) {
			l := newLAN(b, inet.IPv4, 1)
			m := l.routers[0]
			var reports []*gmp.Report
			for i := range size.groups * size.sources {
				record := gmp.Record{Type: gmp.IsInclude, Group: l.group(i % size.groups), Sources: l.sources(i%size.sources + 1)}
				reports = append(reports, &gmp.Report{Version: gmp.V3, Records: []gmp.Record{record}})
				m.Receive(l.node(someHost), reports[i])
			}
			from := l.node(someHost)
			for i := 0; b.Loop(); i++ {
				m.Receive(from, reports[i%len(reports)])
			}
		})
	}
}
