package neighbor

import (
	"reflect"
	"testing"
	"time"

	"ramify/pim/wire"
)

func TestHelloSchedule(t *testing.T) {
	r := newRig(t, 1)
	r.until(70 * time.Second)
	r.wantSent("0s hello", "50ms hello", "100ms hello", "30.1s hello", "1m0.1s hello")
}

func TestHelloOptions(t *testing.T) {
	r := started(t)
	genID := *r.last.GenerationID
	r.until(time.Minute)
	want := &wire.Hello{
		Holdtime: new(wire.Holdtime(105)), DRPriority: new(uint32(1)), GenerationID: &genID,
		LANPruneDelay: &wire.LANPruneDelay{Propagation: 500 * time.Millisecond, Override: 2500 * time.Millisecond},
	}
	if !reflect.DeepEqual(r.last, want) {
		t.Errorf("sent %+v, want %+v", r.last, want)
	}
	if again := New(r.clock, r.self, defaults(), r); again.genID == genID {
		t.Errorf("a restart kept the Generation ID %#x", genID)
	}
}

func TestHoldtimeIsThreeAndAHalfPeriods(t *testing.T) {
	for period, want := range map[time.Duration]wire.Holdtime{
		100 * time.Millisecond: 1, time.Second: 4, 30 * time.Second: 105, time.Minute: 210, 10 * time.Hour: wire.HoldForever - 1,
	} {
		if got := HoldtimeFor(period); got != want {
			t.Errorf("HoldtimeFor(%v) = %d, want %d", period, got, want)
		}
	}
}

func TestTriggeredHello(t *testing.T) {
	delays := map[time.Duration]bool{}
	for seed := range uint64(20) {
		r := newRig(t, seed)
		for i, step := range []struct {
			genID  uint32
			hellos int
		}{{1, 4}, {1, 0}, {2, 4}} { // new, known, restarted
			at := time.Duration(1+6*i) * time.Second
			r.until(at)
			r.sent = nil
			r.Receive(node(1), &wire.Hello{GenerationID: &step.genID})
			delays[r.triggered.Remaining()] = true
			if r.until(at + 5*time.Second); len(r.sent) != step.hellos {
				t.Errorf("seed %d, Hello %d: answered with %v", seed, i, r.sent)
			}
		}
		r.sent = nil
		r.until(31 * time.Second)
		r.wantSent("30.1s hello") // the periodic one has not moved
	}
	if len(delays) < 20 {
		t.Errorf("the delays are not random: %v", delays)
	}
}

func TestHelloComesBeforeAnyOtherMessage(t *testing.T) {
	r := newRig(t, 1)
	r.Send(&wire.JoinPrune{})
	r.Send(&wire.JoinPrune{})
	r.until(time.Second)
	r.wantSent("0s hello", "0s join-prune", "0s join-prune", "50ms hello", "100ms hello")

	r.Receive(node(1), &wire.Hello{})
	r.Send(&wire.Election{})
	r.Send(&wire.Election{})
	r.until(10 * time.Second)
	r.wantSent("1s hello", "1s df-election", "1s df-election", "1.3s hello", "1.6s hello", "1.9s hello")
}

func TestStrangersShareOneHello(t *testing.T) {
	r := started(t)
	for range 100 {
		r.Introduce()
	}
	r.until(10 * time.Second)
	r.wantSent("1.05s hello")
}

func TestChangedSettingsAreAnnouncedAtOnce(t *testing.T) {
	r, c := started(t), defaults()
	c.MaxNeighbors++
	r.Reconfigure(c)
	r.wantSent()
	for name, change := range map[string]func(){
		"priority":    func() { c.DRPriority++ },
		"secondary":   func() { c.Secondary = nodes(50) },
		"propagation": func() { c.PropagationDelay *= 2 },
		"override":    func() { c.OverrideInterval *= 2 },
		"options":     func() { c.Abilities.Other = []wire.Option{{Type: 65001}} },
		"period":      func() { c.HelloPeriod = 2 * time.Second },
	} {
		before := r.last
		change()
		if r.Reconfigure(c); reflect.DeepEqual(r.last, before) || *r.last.GenerationID != *before.GenerationID {
			t.Errorf("%s: sent %+v after %+v", name, r.last, before)
		}
		r.wantSent("1s hello")
	}
	r.until(5 * time.Second)
	r.wantSent("1.3s hello", "1.6s hello", "1.9s hello", "3s hello", "5s hello") // the priority is repeated
}

func TestGoodbye(t *testing.T) {
	r := started(t)
	r.Receive(node(1), &wire.Hello{})
	r.Goodbye()
	r.Stop()
	r.until(time.Hour)
	r.wantSent("1s hello")
	r.wantEvents("1s 1 up")
	if *r.last.Holdtime != 0 {
		t.Errorf("holdtime %d, want 0", *r.last.Holdtime)
	}
}
