package joinprune

import (
	"testing"
	"time"

	"ramify/internal/packet/inet"
)

// timerName names a value of JT by the defaults of RFC 5015 3.6.
func timerName(d time.Duration) string {
	switch s := d.Seconds(); {
	case s == 0:
		return "Stop JT"
	case s <= 2.5:
		return "JT = t_override"
	case s == 60:
		return "JT = t_periodic"
	case 66 <= s && s <= 84:
		return "JT = t_suppressed"
	}
	return "JT = " + d.String()
}

// The figure's Joined is two states here, since a link may have no DF.
func TestFigure2(t *testing.T) {
	const noDF = "J without a DF"
	var df Peer // RPF_DF(RPA(G)) as a cell begins
	figure{
		{"JoinDesired -> True", func(r *rig) { r.up.Update(true, df) },
			[]string{"-> J; Send Join to old DF; JT = t_periodic", "-", "-"}},
		{"JoinDesired -> False", func(r *rig) { r.up.Update(false, df) },
			[]string{"-", "-> NJ; Send Prune to old DF; Stop JT", "-> NJ"}},
		{"Timer expires", func(r *rig) { r.wait(40 * time.Second) },
			[]string{"-", "Send Join to old DF; JT = t_periodic", "-"}},
		{"See Join to RPF_DF", func(r *rig) { r.up.SeeJoin(r.peer(oldDF), 210) },
			[]string{"-", "JT = t_suppressed", "-"}},
		{"See Prune to RPF_DF, or its GenID changes", func(r *rig) { r.up.Override(r.peer(oldDF)) },
			[]string{"-", "JT = t_override", "-"}},
		{"Change of RPF_DF", func(r *rig) { r.up.Update(r.up.Joined(), r.peer(newDF)) },
			[]string{"-", "Send Join to new DF; Send Prune to old DF; JT = t_periodic", "Send Join to new DF; JT = t_periodic"}},
		{"Loss of RPF_DF", func(r *rig) { r.up.Update(r.up.Joined(), Peer{}) },
			[]string{"-", "Send Prune to old DF; Stop JT", "-"}},
		{"See Join to another router", func(r *rig) { r.up.SeeJoin(r.peer(newDF), 210) },
			[]string{"-", "-", "-"}},
		{"See Prune to another router", func(r *rig) { r.up.Override(r.peer(newDF)) },
			[]string{"-", "-", "-"}},
	}.check(t, []string{"NJ", "J", noDF}, func(r *rig, state string, do func(*rig)) (changes []string) {
		if df = r.peer(oldDF); state == noDF {
			df = Peer{}
		}
		r.up.Update(state != "NJ", df)
		r.wait(20 * time.Second)
		joined, left := r.up.Joined(), r.up.timer.Remaining()
		r.actions = nil
		do(r)

		if r.up.Joined() != joined {
			changes = append(changes, map[bool]string{true: "-> J", false: "-> NJ"}[r.up.Joined()])
		}
		if changes = append(changes, r.actions...); r.up.timer.Remaining() != left {
			changes = append(changes, timerName(r.up.timer.Remaining()))
		}
		return changes
	})
}

// wantSpread applies an event many times with some time left on JT, and checks
// that what is left afterwards covers [lo, hi] and stays inside it.
func (r *rig) wantSpread(left time.Duration, event func(), lo, hi time.Duration) {
	r.t.Helper()
	r.up.Update(true, r.peer(oldDF))
	least, most := time.Hour, time.Duration(0)
	for range 500 {
		r.wait(time.Microsecond)
		r.up.timer.Set(left)
		event()
		least, most = min(least, r.up.timer.Remaining()), max(most, r.up.timer.Remaining())
	}
	if slack := (hi - lo) / 20; least < lo || least > lo+slack || most > hi || most < hi-slack {
		r.t.Errorf("JT went from %v to [%v, %v], want [%v, %v]", left, least, most, lo, hi)
	}
}

func TestSuppression(t *testing.T) {
	const s = time.Second
	r := newRig(t, inet.IPv4)
	seeJoin := func() { r.up.SeeJoin(r.peer(oldDF), 210) }
	r.wantSpread(10*s, seeJoin, 66*s, 84*s)
	r.wantSpread(90*s, seeJoin, 90*s, 90*s)                                    // it only increases
	r.wantSpread(10*s, func() { r.up.SeeJoin(r.peer(oldDF), 35) }, 35*s, 35*s) // up to the Join's holdtime
	r.timing.Suppression = false
	r.wantSpread(10*s, seeJoin, 10*s, 10*s)
}

func TestOverride(t *testing.T) {
	const ms = time.Millisecond
	r := newRig(t, inet.IPv4)
	seePrune := func() { r.up.Override(r.peer(oldDF)) }
	r.wantSpread(time.Minute, seePrune, 0, 500*ms)
	r.wantSpread(0, seePrune, 0, 0) // it only decreases
	r.timing.Propagation, r.timing.Override = 0, 10_000*ms
	r.wantSpread(time.Minute, seePrune, 0, 1800*ms)
}

func TestEntriesOfOneMessageAnswerTogether(t *testing.T) {
	r := newRig(t, inet.IPv4)
	first, again := r.override(), r.override()
	if r.wait(1); first != again || r.override() == first {
		t.Errorf("t_override is %v, then %v at once, then %v later", first, again, r.override())
	}
}

func TestPeriodicJoinsGatherOnWholeSeconds(t *testing.T) {
	r := newRig(t, inet.IPv4)
	for range 9 {
		r.wait(111 * time.Millisecond)
		if due := r.clock.Since(0) + r.periodic(); due != time.Minute {
			t.Errorf("a Join at %v is refreshed at %v", r.clock.Since(0), due)
		}
	}
}
