package pim_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/pim"
	"ramify/pim/wire"
)

// A load makes the packet that joins or leaves some numbered entries.
type load func(entries []int, join bool) pim.Packet

func joinLoad(entry func(n int) wire.GroupSet) load {
	return func(entries []int, join bool) pim.Packet {
		var sets []wire.GroupSet
		for _, n := range entries {
			if set := entry(n); join {
				sets = append(sets, set)
			} else {
				sets = append(sets, pruneOf(set))
			}
		}
		return joinPruneFromBelow(sets...)
	}
}

func groupLoad(mode pim.Mode) load {
	return joinLoad(func(n int) wire.GroupSet { return entryOf(mode, n) })
}

func reportLoad(mode pim.Mode) load {
	return func(entries []int, join bool) pim.Packet {
		var records []gmp.Record
		for _, n := range entries {
			r := gmp.Record{Type: gmp.ToInclude, Group: nth(blocks[mode], n)}
			if join && mode == pim.SSM {
				r.Sources = sourcesFrom(n, 1)
			} else if join {
				r.Type = gmp.IsExclude
			}
			records = append(records, r)
		}
		return reportFromBelow(records...)
	}
}

// cycle joins some entries in a random order, repeats that, refreshes them
// upstream and leaves them. It returns the time taken, and the heap that they kept.
func (l load) cycle(b *testing.B, entries int) (took time.Duration, kept float64) {
	b.Helper()
	const perMessage = 50
	var joins, leaves []pim.Packet
	for some := range slices.Chunk(rand.New(rand.NewPCG(1, 1)).Perm(entries), perMessage) {
		joins, leaves = append(joins, l(some, true)), append(leaves, l(some, false))
	}
	c := mixedCrowd(b, pim.Limits{Routes: 2 * entries})
	step := func(packets []pim.Packet, then time.Duration) {
		start := time.Now()
		for _, p := range packets {
			c.Receive(c.now, p)
		}
		c.wait(then)
		took += time.Since(start)
	}
	before, routes := heap(), c.Len()
	step(joins, time.Second)
	kept = heap() - before
	made := c.Len() - routes
	step(joins, time.Minute)
	if step(leaves, 10*time.Second); made != entries || c.Len() != routes {
		b.Fatalf("%d entries made %d routes, and left %d", entries, made, c.Len()-routes)
	}
	return took, kept
}

// BenchmarkGrowth compares what an entry costs among 100,000 with what it costs
// among 10,000, so a ratio of one is linear. It takes the best time of each size.
func BenchmarkGrowth(b *testing.B) {
	for _, c := range []struct {
		name string
		load
	}{
		{"Joins/bidir", groupLoad(pim.Bidir)},
		{"Joins/sparse", groupLoad(pim.Sparse)},
		{"Joins/ssm", groupLoad(pim.SSM)},
		{"Joins/sources of one group", joinLoad(func(n int) wire.GroupSet {
			return wire.GroupSet{Group: entryOf(pim.SSM, 0).Group, Joins: entryOf(pim.SSM, n).Joins}
		})},
		{"IGMP/bidir", reportLoad(pim.Bidir)},
		{"IGMP/sparse", reportLoad(pim.Sparse)},
		{"IGMP/ssm", reportLoad(pim.SSM)},
	} {
		b.Run(c.name, func(b *testing.B) {
			nanos, bytes := [2]float64{math.Inf(1), math.Inf(1)}, [2]float64{}
			for b.Loop() {
				for i, entries := range []int{10_000, 100_000} {
					took, kept := c.cycle(b, entries)
					nanos[i], bytes[i] = min(nanos[i], float64(took)/float64(entries)), kept/float64(entries)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(nanos[1], "ns/entry")
			b.ReportMetric(bytes[1], "B/entry")
			b.ReportMetric(nanos[1]/nanos[0], "time-ratio")
			b.ReportMetric(bytes[1]/bytes[0], "heap-ratio")
		})
	}
}
