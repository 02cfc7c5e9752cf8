package joinprune

import (
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/inet"
)

// playRPT returns the play of a figure of u. A state is NJ, NP or P, and has
// "+OT" if the Override Timer runs.
func playRPT(u *RPTUpstream) func(*rig, string, func(*rig)) []string {
	state := func() string {
		switch {
		case u.peer == Peer{} && !u.pruned:
			return "NJ"
		case u.Pruned():
			return "P"
		}
		return "NP"
	}
	return func(r *rig, from string, do func(*rig)) (changes []string) {
		from, timer := strings.CutSuffix(from, "+OT")
		*u = RPTUpstream{}
		u.Init(r.clock, entry{r})
		u.Update(from != "NJ", from == "P", r.peer(oldDF))
		if timer {
			u.override.Set(10 * time.Second)
		}
		left := u.override.Remaining()
		r.actions = nil
		do(r)

		if state() != from {
			changes = append(changes, "-> "+state())
		}
		if changes = append(changes, r.actions...); u.override.Remaining() != left {
			changes = append(changes, strings.Replace(timerName(u.override.Remaining()), "JT", "OT", 1))
		}
		if u.Idle() != (state() != "P" && !u.override.Running()) {
			r.t.Errorf("in %s the machine is idle: %t", state(), u.Idle())
		}
		return append(changes, slices.Repeat([]string{"tell the entry"}, r.timeouts)...)
	}
}

// RFC 7761 figure 7.
func TestRPTUpstreamTable(t *testing.T) {
	var u RPTUpstream
	figure{
		{"PruneDesired -> True", func(r *rig) { u.Update(true, true, r.peer(oldDF)) },
			[]string{"-> P; Send Prune to old DF", "-", "-> P; Send Prune to old DF", "-> P; Send Prune to old DF; Stop OT"}},
		{"PruneDesired -> False, or the olist -> non-NULL", func(r *rig) { u.Update(true, false, r.peer(oldDF)) },
			[]string{"-> NP", "-> NP; Send Join to old DF", "-", "-"}},
		{"RPTJoinDesired -> False", func(r *rig) { u.Update(false, false, r.peer(oldDF)) },
			[]string{"-", "-> NJ", "-> NJ", "-> NJ; Stop OT"}},
		{"OT expires", func(r *rig) { r.wait(10 * time.Second) },
			[]string{"-", "-", "-", "Send Join to old DF; Stop OT; tell the entry"}},
		{"See Prune, or RPF' -> RPF'(*,G)", func(r *rig) { u.Override(r.peer(oldDF)) },
			[]string{"-", "-", "OT = t_override", "OT = t_override"}},
		{"See Join", func(r *rig) { u.SeeJoin(r.peer(oldDF)) },
			[]string{"-", "-", "-", "Stop OT"}},
		{"RPF' changes", func(r *rig) { u.Update(u.peer != Peer{}, u.pruned, r.peer(newDF)) },
			[]string{"-", "-", "-", "Stop OT"}},
		{"See Join and Prune to another router", func(r *rig) { u.SeeJoin(r.peer(newDF)); u.Override(r.peer(newDF)) },
			[]string{"-", "-", "-", "-"}},
	}.check(t, []string{"NJ", "P", "NP", "NP+OT"}, playRPT(&u))
}

// The two tables of SSBIDIR 3.3.7.
func TestBidirRPTUpstreamTable(t *testing.T) {
	var u BidirRPTUpstream
	joined := func() bool { return u.rpt.peer != Peer{} }
	const moves = "Send Prune to new DF; Send Join to old DF"
	figure{
		{"JoinDesired(G) -> True with PruneDesired", func(r *rig) { u.Update(true, u.Pruned() || !joined(), r.peer(oldDF)) },
			[]string{"-> P; Send Prune to old DF", "-", "-", "-", "-"}},
		{"JoinDesired(G) -> True without", func(r *rig) { u.Update(true, u.Pruned(), r.peer(oldDF)) },
			[]string{"-> NP", "-", "-", "-", "-"}},
		{"JoinDesired(G) -> False", func(r *rig) { u.Update(false, true, r.peer(oldDF)) },
			[]string{"-", "-> NJ", "-> NJ; Stop OT", "-> NJ", "-> NJ; Stop OT"}},
		{"PruneDesired -> True", func(r *rig) { u.Update(joined(), true, r.peer(oldDF)) },
			[]string{"-", "-> P; Send Prune to old DF", "-> P; Send Prune to old DF; Stop OT", "-", "-"}},
		{"PruneDesired -> False", func(r *rig) { u.Update(joined(), false, r.peer(oldDF)) },
			[]string{"-", "-", "-", "-> NP; Send Join to old DF", "-> NP; Send Join to old DF; Stop OT"}},
		{"See Prune(S,G,rpt)", func(r *rig) { u.SeePrune(r.peer(oldDF)) },
			[]string{"-", "OT = t_override", "OT = t_override", "-", "Stop OT"}},
		{"See Join(S,G,rpt)", func(r *rig) { u.SeeJoin(r.peer(oldDF), 210) },
			[]string{"-", "-", "Stop OT", "OT = t_suppressed", "OT = t_suppressed"}},
		{"See Join(S,G,rpt) without suppression", func(r *rig) { r.timing.Suppression = false; u.SeeJoin(r.peer(oldDF), 210); r.wait(0) },
			[]string{"-", "-", "Stop OT", "-", "-"}},
		{"See Prune(*,G)", func(r *rig) { u.SeePruneShared(r.peer(oldDF)) },
			[]string{"-", "-", "-", "-", "Stop OT"}},
		{"DF changes", func(r *rig) { u.Update(joined(), u.Pruned(), r.peer(newDF)) },
			[]string{"-", "-", "Stop OT", moves, moves + "; Stop OT"}},
		{"DF changes to a plain router", func(r *rig) { u.Update(joined(), false, r.peer(newDF)) },
			[]string{"-", "-", "Stop OT", "-> NP; Send Join to old DF", "-> NP; Send Join to old DF; Stop OT"}},
		{"DF GenID changes", func(r *rig) { u.Restarted(r.peer(oldDF)) },
			[]string{"-", "-", "-", "OT = t_override", "OT = t_override"}},
		{"OT expires", func(r *rig) { r.wait(10 * time.Second) },
			[]string{"-", "-", "Send Join to old DF; Stop OT; tell the entry", "-", "Send Prune to old DF; Stop OT; tell the entry"}},
		{"Events of another router", func(r *rig) {
			u.SeeJoin(r.peer(newDF), 210)
			u.SeePrune(r.peer(newDF))
			u.Restarted(r.peer(newDF))
		}, []string{"-", "-", "-", "-", "-"}},
	}.check(t, []string{"NJ", "NP", "NP+OT", "P", "P+OT"}, playRPT(&u.rpt))
}

func TestOverriddenPruneIsLeftOutOfJoins(t *testing.T) {
	r := newRig(t, inet.IPv4)
	var u BidirRPTUpstream
	u.Init(r.clock, entry{r})
	var due []bool
	for _, step := range []func(){
		func() { u.Update(true, false, r.peer(oldDF)) },
		func() { u.Update(true, true, r.peer(oldDF)) },
		func() { u.SeeJoin(r.peer(oldDF), 210) },
		func() { r.wait(84 * time.Second) },
	} {
		step()
		due = append(due, u.Due())
	}
	if want := []bool{false, true, false, true}; !slices.Equal(due, want) {
		t.Errorf("the Prune is due %v, want %v", due, want)
	}
}
