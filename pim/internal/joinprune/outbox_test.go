package joinprune

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim/wire"
)

// size is that of a message's IP packet.
func (r *rig) size(m *wire.JoinPrune) int {
	return r.family.HeaderLen() + len(wire.Marshal(m, r.Self(), wire.AllRouters(r.Self())))
}

// sets returns the group sets that were sent, and checks that each message fits.
func (r *rig) sets() (sets []wire.GroupSet) {
	r.t.Helper()
	for _, m := range r.messages {
		if r.size(m) > r.MTU || len(m.Groups) == 0 {
			r.t.Errorf("a message of %d groups takes %d bytes; the MTU is %d", len(m.Groups), r.size(m), r.MTU)
		}
		sets = append(sets, m.Groups...)
	}
	return sets
}

func (r *rig) joinGroups(n int) {
	for i := range n {
		r.peer(oldDF).Send(Join, r.group(i), r.star())
	}
}

func TestAnOutboxThatIsFullGivesUpItsPace(t *testing.T) {
	const limit, each, rounds = 1500, 1000, 4
	r := newRig(t, inet.IPv4)
	r.MaxWaiting, r.MTU = limit, 576 // a burst takes some 800 groups
	for round := range rounds {
		for i := range each {
			r.peer(oldDF).Send(Prune, r.group(round*each+i), r.star())
			r.peer(newDF).SendFor(10, Prune, r.group(0), wire.Source{Addr: r.addr(172, round*each+i)})
			r.peer(newDF).Graft(r.group(0), wire.Source{Addr: r.addr(172, round*each+i)})
			r.peer(newDF).SendFor(10, Join, r.group(0), wire.Source{Addr: r.addr(172, round*each+i)})
		}
		r.wait(burstPeriod)
		waiting := len(r.outbox.sets)
		for _, set := range r.outbox.sets {
			waiting += set.size()
		}
		if counted := len(r.outbox.sets) + r.outbox.sources; waiting > limit || waiting != counted {
			t.Fatalf("after round %d, %d wait and %d are counted", round, waiting, counted)
		}
	}
	r.wait(time.Second)
	sent := 0
	for _, set := range r.sets() {
		sent += sizeOf(&set)
	}
	if sent != 2*each*rounds {
		t.Errorf("%d entries were sent, of %d", sent, 2*each*rounds)
	}
}

func TestMessagesFillTheMTU(t *testing.T) {
	const groups = 300
	inBothFamilies(t, func(r *rig) {
		mtus := []int{1500, 9000}
		for mtu := range 50 { // every remainder of a group set's size
			mtus = append(mtus, 1280+mtu)
		}
		for _, r.MTU = range mtus {
			r.messages = nil
			r.joinGroups(groups)
			r.wait(time.Second)
			sets := r.sets()
			for i, set := range sets {
				if want := (wire.GroupSet{Group: r.group(i), Joins: []wire.Source{r.star()}}); len(sets) != groups || !reflect.DeepEqual(set, want) {
					r.t.Fatalf("MTU %d: set %d of %d is %v", r.MTU, i, len(sets), set)
				}
			}
			if first := *r.messages[0]; len(first.Groups) < wire.MaxGroups {
				if first.Groups = sets[:len(first.Groups)+1]; r.size(&first) <= r.MTU {
					r.t.Errorf("MTU %d: the first message had room for group %d", r.MTU, len(first.Groups))
				}
			}
		}
	})
}

func TestOneMessageForEachUpstreamRouter(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		r.Period = 10 * time.Second
		star := []wire.Source{r.star()}
		for i := range 2 {
			r.peer(newDF).Send(Join, r.group(i), r.star())
			r.peer(oldDF).Send(Prune, r.group(i), r.star())
			Peer{}.Send(Join, r.group(i), r.star())
		}
		r.wait(0)
		want := []*wire.JoinPrune{
			{Upstream: r.peer(newDF).Addr, Holdtime: 35, Groups: []wire.GroupSet{{Group: r.group(0), Joins: star}, {Group: r.group(1), Joins: star}}},
			{Upstream: r.peer(oldDF).Addr, Holdtime: 35, Groups: []wire.GroupSet{{Group: r.group(0), Prunes: star}, {Group: r.group(1), Prunes: star}}},
		}
		if !reflect.DeepEqual(r.messages, want) {
			r.t.Errorf("sent %d messages with %v", len(r.messages), r.sets())
		}
	})
}

func TestLatestActionWins(t *testing.T) {
	r := newRig(t, inet.IPv4)
	for i, actions := range [][]Action{{Join, Prune}, {Prune, Join, Join}} {
		for _, a := range actions {
			r.peer(oldDF).Send(a, r.group(i), r.star())
		}
	}
	r.wait(0)
	var got []int
	for _, set := range r.sets() {
		got = append(got, len(set.Joins), len(set.Prunes))
	}
	if !slices.Equal(got, []int{0, 1, 1, 0}) {
		t.Errorf("sent %v, want one Prune and then one Join", r.sets())
	}
}

// sendSources queues sources of group 1, the highest first, and returns them the lowest first.
func (r *rig) sendSources(a Action, n int) []wire.Source {
	sources := make([]wire.Source, n)
	for i := range slices.Backward(sources) {
		sources[i] = wire.Source{Addr: r.addr(172, i)}
		r.peer(oldDF).Send(a, r.group(1), sources[i])
	}
	return sources
}

func TestGroupSetIsSplitOnlyIfNoMessageHoldsIt(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		most := [inet.Families]int{181, 70}[r.family]
		for sources, wantSets := range map[int]int{most: 1, most + 1: 2, 3 * most: 3} {
			r.messages = nil
			r.joinGroups(1)
			want := r.sendSources(Join, sources)
			r.wait(time.Second)
			var got []wire.Source
			for _, set := range r.sets()[1:] {
				got = append(got, set.Joins...)
			}
			if sets := len(r.sets()) - 1; sets != wantSets || !slices.Equal(got, want) {
				r.t.Errorf("%d of %d sources left in %d sets, want %d sets", len(got), sources, sets, wantSets)
			}
		}
	})
}

func TestSharedTreePrunesStayWithTheirJoin(t *testing.T) {
	inBothFamilies(t, func(r *rig) {
		most := [inet.Families]int{180, 69}[r.family]
		for _, n := range []int{most, most + 1, 500} {
			r.messages = nil
			var pruned []netip.Addr
			want := wire.GroupSet{Group: r.group(1), Joins: []wire.Source{r.star()}}
			for i := range n {
				pruned = append(pruned, r.addr(172, n-1-i))
				want.Prunes = append(want.Prunes, RPTSource(r.addr(172, i)))
			}
			want.Prunes = want.Prunes[:most] // the lowest

			r.joinGroups(1) // so that the set must wait for the second message
			r.peer(oldDF).SendShared(Join, r.group(1), r.star().Addr, slices.Values(pruned))
			joins := r.sendSources(Join, 2)
			r.wait(time.Second)
			if got := r.sets()[1:]; fmt.Sprint(got) != fmt.Sprint([]wire.GroupSet{want, {Group: r.group(1), Joins: joins}}) {
				r.t.Errorf("with %d Prunes sent %v", n, got)
			}
		}
	})
}

func TestSharedTreeEntriesThatWaitTogether(t *testing.T) {
	// A step is an action on (*,G) with its pruned sources, or on one (S,G,rpt).
	for steps, want := range map[string]string{
		"+*12":     "+* -1 -2",
		"+*1 -2":   "+* -1 -2",
		"-2 +*12":  "+* -1 -2",
		"+*12 +1":  "+* -2",
		"+1 +*2":   "+* -2",
		"-1 -* +*": "+*",
		"+*1 +*2":  "+* -2",
		"+*12 -*":  "-*",
		"-*1":      "-*",
		"+1 -* +2": "+1 +2 -*",
		"-1 +2":    "+2 -1",
	} {
		r := newRig(t, inet.IPv4)
		for step := range strings.FieldsSeq(steps) {
			var sources []netip.Addr
			for _, digit := range strings.TrimLeft(step, "+-*") {
				sources = append(sources, r.addr(172, int(digit)))
			}
			if a := Action(step[0] == '+'); step[1] == '*' {
				r.peer(oldDF).SendShared(a, r.group(1), r.star().Addr, slices.Values(sources))
			} else {
				r.peer(oldDF).Send(a, r.group(1), RPTSource(sources[0]))
			}
		}
		r.wait(0)
		var got []string
		for i, list := range [][]wire.Source{r.sets()[0].Joins, r.sets()[0].Prunes} {
			for _, s := range list {
				name := map[bool]byte{true: '*', false: s.Addr.As4()[3]}[s.Wildcard]
				got = append(got, string([]byte{"+-"[i], name}))
			}
		}
		if strings.Join(got, " ") != want || len(r.sets()) != 1 {
			t.Errorf("%s left as %v in %d sets, want %s", steps, got, len(r.sets()), want)
		}
	}
}

func TestPacing(t *testing.T) {
	const groups = 10_000
	inBothFamilies(t, func(r *rig) {
		r.joinGroups(groups)
		for i := range 100 { // a trickle must not start new bursts
			r.wait(time.Millisecond)
			r.peer(newDF).Send(Join, r.group(i), r.star())
		}
		r.wait(time.Second)
		if len(r.sets()) != groups+100 || r.times[31] != 0 || r.times[32] != 5*time.Millisecond {
			r.t.Fatalf("%d groups left, at %v", len(r.sets()), r.times)
		}
		for i, at := range r.times[32:] {
			if at-r.times[i] < 5*time.Millisecond {
				r.t.Fatalf("33 messages left between %v and %v", r.times[i], at)
			}
		}
	})
}

func TestFlushAndDiscard(t *testing.T) {
	r := newRig(t, inet.IPv4)
	r.joinGroups(10_000)
	r.Flush()
	r.joinGroups(10)
	r.Close()
	if _, timer := r.clock.Next(); timer || len(r.sets()) != 10_000 {
		t.Errorf("%d groups left; a timer runs %t", len(r.sets()), timer)
	}
}
