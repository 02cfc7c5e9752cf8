package joinprune

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

func (r *rig) pruneRPT(holdtime wire.Holdtime) { r.rptDown.Prune(entry{r}, r.Link, holdtime) }

// rptDownstream returns the state and the time left on ET and PPT.
func (r *rig) rptDownstream() (state string, et, ppt time.Duration) {
	p := r.rptDown.on(r.Iface)
	if p == nil {
		return "NI", 0, 0
	}
	if state = "P"; p.prunePending.Running() {
		state = "PP"
	}
	if p.tmp {
		state += "'"
	}
	return state, p.expiry.Remaining(), p.prunePending.Remaining()
}

// rptExpires fires one of a prune's timers. No time passes in a transient state.
func rptExpires(timer func(*prune) *clock.Timer) func(*rig) {
	return func(r *rig) {
		if p := r.rptDown.on(r.Iface); p != nil && !p.tmp && timer(p).Running() {
			timer(p).Set(0)
		}
		r.wait(0)
	}
}

// RFC 7761 figure 4, with the row that SSBIDIR 3.3.3 adds.
func TestRPTDownstreamTable(t *testing.T) {
	figure{
		{"Receive Join(*,G)", func(r *rig) { r.rptDown.JoinShared(r.Link) },
			[]string{"-", "-> P'", "-> PP'", "-", "-"}},
		{"Receive Join(S,G,rpt)", func(r *rig) { r.rptDown.Join(r.Link) },
			[]string{"-", "-> NI", "-> NI", "-", "-"}},
		{"Receive Prune(S,G,rpt)", func(r *rig) { r.pruneRPT(210) },
			[]string{"-> PP; ET = 3m30s; PPT = 3s", "ET = 3m30s", "-", "-> P; ET = 3m30s", "-> PP; ET = 3m30s"}},
		{"Receive Prune(S,G,rpt) with a short holdtime", func(r *rig) { r.pruneRPT(10) },
			[]string{"-> PP; ET = 10s; PPT = 3s", "-", "-", "-> P", "-> PP"}},
		{"End of Message", func(r *rig) { r.rptDown.EndOfMessage(r.Link) },
			[]string{"-", "-", "-", "-> NI", "-> NI"}},
		{"PPT expires", rptExpires(func(p *prune) *clock.Timer { return &p.prunePending }),
			[]string{"-", "-", "-> P; PPT = 0s; tell the entry", "-", "-"}},
		{"ET expires", rptExpires(func(p *prune) *clock.Timer { return &p.expiry }),
			[]string{"-", "-> NI; tell the entry", "-> NI; tell the entry", "-", "-"}},
		{"Stop Being DF", func(r *rig) { r.rptDown.Clear(r.Iface) },
			[]string{"-", "-> NI", "-> NI", "-> NI", "-> NI"}},
	}.check(t, []string{"NI", "P", "PP", "P'", "PP'"}, func(r *rig, state string, do func(*rig)) (changes []string) {
		lasting, tmp := strings.CutSuffix(state, "'")
		if state != "NI" {
			r.pruneRPT(100)
		}
		r.wait(map[string]time.Duration{"P": 4 * time.Second, "PP": time.Second}[lasting])
		if tmp {
			r.rptDown.JoinShared(r.Link)
		}
		was, oldET, oldPPT := r.rptDownstream()
		r.timeouts = 0
		do(r)

		now, et, ppt := r.rptDownstream()
		if now != state {
			changes = append(changes, "-> "+now)
		}
		if et != oldET && now != "NI" {
			changes = append(changes, fmt.Sprint("ET = ", et))
		}
		if ppt != oldPPT && now != "NI" {
			changes = append(changes, fmt.Sprint("PPT = ", ppt))
		}
		_, timer := r.clock.Next()
		if d := &r.rptDown; was != state || timer != (now != "NI") || d.Ifaces().Has(r.Iface) != timer || d.Prunes().Has(r.Iface) != (now == "P" || now == "P'") {
			r.t.Errorf("from %s to %s: a timer runs %t, prunes(S,G,rpt) is %v", was, now, timer, d.Prunes())
		}
		return slices.Concat(changes, r.actions, slices.Repeat([]string{"tell the entry"}, r.timeouts))
	})
}

func TestRPTPruneFromTheOnlyNeighborActsAtOnce(t *testing.T) {
	r := newRig(t, inet.IPv4)
	r.neighbors = 1
	if r.pruneRPT(210); r.rptDown.Prunes() != mfib.SetOf(r.Iface) {
		t.Errorf("prunes(S,G,rpt) is %v", r.rptDown.Prunes())
	}
}

func TestRPTInterfacesAreIndependent(t *testing.T) {
	r := newRig(t, inet.IPv4)
	other := NewLink(r.clock, 200, r, settings.JoinPruneInterval, 1500)
	r.pruneRPT(210)
	r.wait(10 * time.Second)
	r.rptDown.Prune(entry{r}, other, 100)
	want := []Branch{{7, "rpt-prune", 200 * time.Second}, {200, "rpt-prune-pending", 3 * time.Second}}
	if got := slices.Collect(r.rptDown.Branches()); !slices.Equal(got, want) {
		t.Errorf("branches %v, want %v", got, want)
	}
	r.rptDown.JoinShared(other)
	r.rptDown.EndOfMessage(other)
	if r.rptDown.Ifaces() != mfib.SetOf(7) {
		t.Errorf("%v have state, want [7]", r.rptDown.Ifaces())
	}
	r.rptDown.Stop()
	if _, timer := r.clock.Next(); timer || !r.rptDown.Ifaces().Empty() {
		t.Errorf("after Stop: a timer runs %t, %v have state", timer, r.rptDown.Ifaces())
	}
}
