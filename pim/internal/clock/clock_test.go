package clock

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"
)

// A recorder notes which timers fire, and when.
type recorder struct {
	*Clock
	fired []string
}

func (r *recorder) start(name string, after time.Duration) *Timer {
	t := new(Timer)
	t.Init(r.Clock, func() { r.fired = append(r.fired, fmt.Sprint(name, " ", r.Since(0))) })
	t.Set(after)
	return t
}

func TestTimersFireByDeadlineThenByArming(t *testing.T) {
	r := recorder{Clock: New(1)}
	r.start("late", 3*time.Second)
	rearmed := r.start("rearmed", time.Second)
	r.start("first", 2*time.Second)
	stopped := r.start("stopped", time.Second)
	r.start("overdue", -time.Second)
	r.start("never", Forever)
	rearmed.Set(2 * time.Second)
	stopped.Stop()
	stopped.Stop()

	r.Advance(Time(3 * time.Second))
	if want := []string{"overdue 0s", "first 2s", "rearmed 2s", "late 3s"}; !slices.Equal(r.fired, want) {
		t.Errorf("fired %q, want %q", r.fired, want)
	}
	if next, ok := r.Next(); !ok || next != Time(Forever) {
		t.Errorf("next deadline is %v, %t; want that of the endless timer", next, ok)
	}
}

func TestTimerRestartsItself(t *testing.T) {
	c, ticks := New(1), 0
	var ticker Timer
	ticker.Init(c, func() { ticks++; ticker.Set(time.Second) })
	ticker.Set(0)
	c.Advance(Time(2500 * time.Millisecond))
	c.Advance(0) // time does not go back
	if ticks != 3 || ticker.Remaining() != 500*time.Millisecond {
		t.Errorf("%d ticks and %v to go, want 3 and 500ms", ticks, ticker.Remaining())
	}
	ticker.Stop()
	if _, ok := c.Next(); ok || ticker.Running() || ticker.Remaining() != 0 {
		t.Error("a stopped timer still runs")
	}
}

func TestLowerAndRaise(t *testing.T) {
	var timer Timer
	timer.Init(New(1), nil)
	stop := func(time.Duration) { timer.Stop() }
	for i, step := range []struct {
		do      func(time.Duration)
		d, want time.Duration
	}{
		{timer.Lower, 5, 5}, {timer.Lower, 7, 5}, {timer.Lower, 3, 3},
		{timer.Raise, 2, 3}, {timer.Raise, 9, 9}, {stop, 0, 0}, {timer.Raise, 4, 4},
	} {
		if step.do(step.d); timer.Remaining() != step.want {
			t.Fatalf("step %d leaves %v, want %v", i, timer.Remaining(), step.want)
		}
	}
}

func TestChanceFollowsFromTheSeed(t *testing.T) {
	draw := func(seed uint64) (draws [100]time.Duration) {
		c := New(seed)
		for i := range draws {
			draws[i] = c.Between(3, 5)
		}
		return draws
	}
	first := draw(1)
	if again, other := draw(1), draw(2); first != again || first == other {
		t.Error("draws must be equal exactly when their seeds are")
	}
	if lo, hi := slices.Min(first[:]), slices.Max(first[:]); lo != 3 || hi != 5 {
		t.Errorf("draws span [%d, %d], want [3, 5]", lo, hi)
	}
}

func TestATurnFiresAllPromptTimersAndAShareOfEachOtherKind(t *testing.T) {
	c, fired := New(1), map[string]int{}
	for kind, init := range map[string]func(*Timer, *Clock, func()){"prompt": (*Timer).Init, "entry": (*Timer).InitEntry, "flow": (*Timer).InitPatient} {
		for range 1000 {
			timer := new(Timer)
			init(timer, c, func() { fired[kind]++ })
			timer.Set(0)
			timer.Set(time.Second)
		}
		zero := new(Timer)
		init(zero, c, func() { fired["zero"]++ })
		zero.Set(time.Minute)
		zero.Set(0)
	}
	if c.Jump(Time(time.Second)); !maps.Equal(fired, map[string]int{"prompt": 1000, "zero": 3}) {
		t.Errorf("before an input it fired %v", fired)
	}
	if c.Work(); fired["entry"] != 256 || fired["flow"] != 32 {
		t.Errorf("a turn fired %v", fired)
	}
}
