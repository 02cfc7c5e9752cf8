package keepalive

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/settings"
)

type rig struct {
	Meter
	usage    mfib.Usage
	rates    []Rate
	timeouts int
}

func newRig() *rig {
	r := &rig{usage: mfib.Usage{Packets: 7, Bytes: 7000}}
	r.Init(clock.New(1), r)
	r.Start(settings.Keepalive)
	return r
}

func (r *rig) Usage() mfib.Usage { return r.usage }
func (r *rig) Flowed(rate Rate)  { r.rates = append(r.rates, rate) }
func (r *rig) TimedOut()         { r.timeouts++ }

func (r *rig) wait(d time.Duration) { r.clock.Advance(r.clock.Now().Add(d)) }
func (r *rig) packet() {
	r.usage = mfib.Usage{Packets: r.usage.Packets + 1, Bytes: r.usage.Bytes + 1000}
}

func TestAMeterRunsOutAfterThePeriodAndNeverBefore(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig()
		for _, gap := range rapid.SliceOf(rapid.Int64Range(0, int64(settings.Keepalive-1))).Draw(t, "gaps") {
			r.wait(time.Duration(gap))
			r.packet()
		}
		if r.wait(settings.Keepalive - 1); !r.Running() || r.timeouts > 0 {
			t.Fatal("it ran out early")
		}
		if r.wait(settings.Keepalive/samplesPerPeriod + 1); r.Running() || r.timeouts != 1 {
			t.Fatalf("it timed out %d times", r.timeouts)
		}
	})
}

func TestRates(t *testing.T) {
	r := newRig()
	r.Measure(time.Second)
	r.packet()
	r.wait(time.Second)
	r.wait(time.Second) // without traffic

	r.packet()
	r.packet()
	r.wait(time.Millisecond)
	r.Sample()

	r.usage = mfib.Usage{} // the route was replaced
	r.packet()
	r.wait(time.Second)
	if want := []Rate{8000, 16000, 8000}; !slices.Equal(r.rates, want) {
		t.Errorf("rates %v, want %v", r.rates, want)
	}
}
