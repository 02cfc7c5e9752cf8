package joinprune

import (
	"math/rand/v2"
	"slices"
	"testing"

	"ramify/internal/packet/inet"
	"ramify/pim/wire"
)

func TestALargeSetEndsAsAMapOfItsEntriesWould(t *testing.T) {
	r, random := newRig(t, inet.IPv4), rand.New(rand.NewPCG(1, 2))
	var w waitingSet
	model, saved := map[wire.Source]Action{}, 0
	for step := range 10_000 {
		a, source := Action(random.IntN(2) == 0), wire.Source{Addr: r.addr(172, random.IntN(largeSet)), RPT: random.IntN(2) == 0}
		if random.IntN(300) == 0 {
			source = r.star()
			for s, was := range model {
				if isRPT(s) && (a == Join || was == Prune) {
					delete(model, s)
				}
			}
		}
		model[source] = a
		if withdrawn := !source.Wildcard && random.IntN(10) == 0; withdrawn {
			w.apply(change{source: source})
			delete(model, source)
		} else if w.amend(a, source); a == Join && isRPT(source) && model[r.star()] == Join {
			delete(model, source)
		}
		if step%100 != 99 {
			continue
		}
		saved += len(w.changes)
		w.settle()
		want := map[Action][]wire.Source{}
		for s, a := range model {
			want[a] = append(want[a], s)
		}
		for a, got := range map[Action][]wire.Source{Join: w.Joins, Prune: w.Prunes} {
			if slices.SortFunc(want[a], compareSources); !slices.Equal(got, want[a]) {
				t.Fatalf("after step %d it lists %v, want %v", step, got, want[a])
			}
		}
	}
	if saved == 0 {
		t.Error("the set never was large")
	}
}
