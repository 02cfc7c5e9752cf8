package joinprune

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

func (r *rig) join(holdtime wire.Holdtime) { r.down.Join(entry{r}, r.Link, holdtime) }

// downstream returns the state and the time left on ET and PPT.
func (r *rig) downstream() (state string, et, ppt time.Duration) {
	switch j := r.down.on(r.Iface); {
	case j == nil:
		return "NI", 0, 0
	case j.prunePending.Running():
		return "PP", j.expiry.Remaining(), j.prunePending.Remaining()
	default:
		return "J", j.expiry.Remaining(), 0
	}
}

// expires fires one of a join's timers, if it runs.
func expires(timer func(*join) *clock.Timer) func(*rig) {
	return func(r *rig) {
		if j := r.down.on(r.Iface); j != nil && timer(j).Running() {
			timer(j).Set(0)
		}
		r.wait(0)
	}
}

func TestFigure1(t *testing.T) {
	figure{
		{"Receive Join", func(r *rig) { r.join(210) },
			[]string{"-> J; ET = 3m30s", "ET = 3m30s", "-> J; ET = 3m30s; PPT = 0s"}},
		{"Receive Prune", func(r *rig) { r.down.Prune(r.Link) },
			[]string{"-", "-> PP; PPT = 3s", "-"}},
		{"PPT expires", expires(func(j *join) *clock.Timer { return &j.prunePending }),
			[]string{"-", "-", "-> NI; Send Prune to self; tell the entry"}},
		{"ET expires", expires(func(j *join) *clock.Timer { return &j.expiry }),
			[]string{"-", "-> NI; tell the entry", "-> NI; tell the entry"}},
		{"Stop Being DF", func(r *rig) { r.down.Clear(r.Iface) },
			[]string{"-", "-> NI", "-> NI"}},
	}.check(t, []string{"NI", "J", "PP"}, func(r *rig, state string, do func(*rig)) (changes []string) {
		if state != "NI" {
			r.join(100)
		}
		if state == "PP" {
			r.down.Prune(r.Link)
		}
		r.wait(time.Second)
		_, oldET, oldPPT := r.downstream()
		do(r)

		now, et, ppt := r.downstream()
		if now != state {
			changes = append(changes, "-> "+now)
		}
		if et != oldET && now != "NI" {
			changes = append(changes, fmt.Sprint("ET = ", et))
		}
		if ppt != oldPPT && now != "NI" {
			changes = append(changes, fmt.Sprint("PPT = ", ppt))
		}
		if _, timer := r.clock.Next(); timer != (now != "NI") || r.down.Joins().Has(r.Iface) != (now != "NI") {
			r.t.Errorf("in %s: a timer runs %t, joins(G) is %v", now, timer, r.down.Joins())
		}
		return slices.Concat(changes, r.actions, slices.Repeat([]string{"tell the entry"}, r.timeouts))
	})
}

// lasts checks that the rig's interface stays in joins(G) for exactly d.
func (r *rig) lasts(d time.Duration) {
	r.t.Helper()
	r.wait(d - 1)
	before := r.down.Joins().Has(r.Iface)
	if r.wait(1); !before || r.down.Joins().Has(r.Iface) {
		r.t.Errorf("joined just before %v: %t; and then: %v", d, before, r.down.Joins())
	}
}

func TestHoldtimeReplacesTheExpiryTimer(t *testing.T) {
	r := newRig(t, inet.IPv4)
	r.join(wire.HoldForever)
	r.wait(48 * time.Hour)
	if r.timeouts != 0 {
		t.Error("a Join with holdtime 0xffff timed out")
	}
	r.join(10)
	r.lasts(10 * time.Second)
}

func TestPruneEcho(t *testing.T) {
	r := newRig(t, inet.IPv4)
	r.timing.Propagation, r.timing.Override = time.Second, 4*time.Second
	r.join(210)
	r.down.Prune(r.Link)
	r.lasts(5 * time.Second)
	if !slices.Equal(r.actions, []string{"Send Prune to self"}) {
		t.Errorf("sent %v, want a PruneEcho", r.actions)
	}
}

func TestPruneFromTheOnlyNeighborActsAtOnce(t *testing.T) {
	r := newRig(t, inet.IPv4)
	r.neighbors = 1
	r.join(210)
	r.down.Prune(r.Link)
	if r.wait(0); !r.down.Joins().Empty() || len(r.actions) > 0 {
		t.Errorf("joins(G) is %v; sent %v", r.down.Joins(), r.actions)
	}
}

func TestInterfacesAreIndependent(t *testing.T) {
	r := newRig(t, inet.IPv4)
	other := NewLink(r.clock, 200, r, settings.JoinPruneInterval, 1500)
	r.join(210)
	r.down.Join(entry{r}, other, 100)
	r.down.Prune(r.Link)
	want := []Branch{{7, "prune-pending", 3 * time.Second}, {200, "join", 100 * time.Second}}
	if got := slices.Collect(r.down.Branches()); !slices.Equal(got, want) {
		t.Errorf("branches %v, want %v", got, want)
	}
	if r.wait(3 * time.Second); r.down.Joins() != mfib.SetOf(200) {
		t.Errorf("joins(G) is %v, want [200]", r.down.Joins())
	}
	r.down.Stop()
	if _, timer := r.clock.Next(); timer || !r.down.Joins().Empty() {
		t.Errorf("after Stop: a timer runs %t, joins(G) is %v", timer, r.down.Joins())
	}
}
