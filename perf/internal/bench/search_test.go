package bench

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"ramify/perf/internal/result"
)

// model is a generator with a top rate, and a device that starts to lose at one
// rate and forwards no more than another.
func model(generator, lossless, saturated float64) func(float64) (result.Trial, error) {
	return func(pps float64) (result.Trial, error) {
		t := result.Trial{Intended: pps, Offered: generator, Seconds: 1}
		if pps > 0 {
			t.Offered = min(pps, generator)
		}
		t.Sent = uint64(t.Offered)
		if t.Expected, t.Received = t.Sent, t.Sent; t.Offered > lossless {
			t.Received = min(t.Sent-min(t.Sent, 1), uint64(saturated))
		}
		return t, nil
	}
}

func TestTheSearchEndsJustBelowTheFirstLoss(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		lossless := rapid.Float64Range(1e5, 2e6).Draw(t, "lossless")
		generator, saturated := rapid.Float64Range(1e5, 5e6).Draw(t, "generator"), lossless*rapid.Float64Range(0.5, 2).Draw(t, "saturated")
		found, _ := search(0, 0, model(generator, lossless, saturated))
		want := min(generator, lossless)
		if got := found.Best.Offered; got > want || got < 0.98*want || found.Best.Lost() > 0 || found.GeneratorLimited != (generator <= lossless) {
			t.Fatalf("it found %+v", found)
		}
	})
}

func TestTheSearchFindsNothingInADeviceThatAlwaysLoses(t *testing.T) {
	if found, _ := search(0, 0, model(1e6, 0, 5e5)); found.Best != (result.Trial{}) || len(found.Trials) > 14 {
		t.Errorf("it found %+v", found)
	}
	if found, _ := search(0.001, 0, model(1e6, 0, 5e5)); math.Abs(found.Best.Offered/5e5-1) > 0.02 {
		t.Errorf("with a tolerance it found %+v", found.Best)
	}
}

func TestDuplicatesDoNotHideLoss(t *testing.T) {
	found, _ := search(0, 0, func(float64) (result.Trial, error) {
		return result.Trial{Offered: 100, Sent: 100, Expected: 100, Received: 100, Stale: 1}, nil
	})
	if found.Best.Sent > 0 {
		t.Errorf("it found %+v", found.Best)
	}
}

func TestOnlyAForwarderThatKeepsUpFreelyIsGeneratorLimited(t *testing.T) {
	ramify := &contender{copies: []float64{200, 100, 900}}
	for _, c := range []struct {
		offered, held float64
		limited       bool
	}{{100, 0, true}, {150, 0, false}, {100, 0.6, false}} {
		peer := &contender{copies: []float64{400, 400, 300}, offered: []float64{c.offered, c.offered, c.offered}, held: []float64{c.held}}
		if e := peer.entry(Case{64, 4}, ramify); e.GeneratorLimited != c.limited || e.Ratio.Median != 0.5 || e.Ratio.Min != 0.25 || e.Ratio.Max != 3 {
			t.Errorf("%+v gives %+v with %+v", c, e, e.Ratio)
		}
	}
}

func TestASearchOffersNoMoreThanItsCeiling(t *testing.T) {
	for lossless, want := range map[float64]float64{8e5: 3e5, 2e5: 2e5} {
		found, _ := search(0, 3e5, model(1e6, lossless, lossless))
		if math.Abs(found.Best.Offered/want-1) > 0.02 || found.AtCeiling != (want == 3e5) || found.GeneratorLimited {
			t.Errorf("a device of %g pps: %+v", lossless, found)
		}
		for _, trial := range found.Trials {
			if trial.Intended == 0 || trial.Intended > 3e5 {
				t.Errorf("it offered %+v", trial)
			}
		}
	}
}
