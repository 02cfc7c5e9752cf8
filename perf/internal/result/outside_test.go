package result

import (
	"slices"
	"testing"

	"ramify/perf/internal/hist"
	"ramify/perf/internal/unit"
)

func TestTwoRunsOfAnOutsideDeviceAreComparedByTheirFigures(t *testing.T) {
	run := func(pps float64, median unit.Micros) *Result {
		delays := Delays{All: hist.Summary{Min: median / 2, P50: median, P90: 2 * median}}
		return &Result{
			Setup: Setup{Outside: true}, Join: []Delay{{Method: "A", Delays: delays}},
			Throughput: []Throughput{{Frames: Frames{Size: 362, Mix: "imix"}, Best: Trial{Offered: pps}}},
		}
	}
	for want, now := range map[[2]Verdict]*Result{
		{Same, Same}: run(970, 190), {Slower, Same}: run(900, 100), {Same, Slower}: run(1000, 210), {Faster, Faster}: run(1100, 40),
	} {
		now.Compare(run(1000, 100))
		b := now.Baseline
		if len(b.Changes) != 2 || [2]Verdict{b.Changes[0].Verdict, b.Changes[1].Verdict} != want || b.Changes[0].Case != "throughput, imix" ||
			(len(b.Slower) > 0) != slices.Contains(want[:], Slower) {
			t.Errorf("want %v, got %+v", want, b)
		}
	}
}
