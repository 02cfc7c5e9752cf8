package dirty

import (
	"testing"

	"pgregory.net/rapid"

	"ramify/mfib"
	"ramify/pim/internal/ordered"
)

func TestEveryMemberIsVisitedAfterItsLastEvent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q, owed := Queue{Budget: rapid.IntRange(1, 20).Draw(t, "budget")}, map[int]bool{}
		var set ordered.Set[int]
		member, visits := rapid.IntRange(0, 40), 0
		turn := func(work func()) func(*rapid.T) {
			return func(t *rapid.T) {
				visits = 0
				q.Refill()
				if work(); visits > q.Budget {
					t.Fatalf("%d visits in a turn", visits)
				}
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"add":    func(t *rapid.T) { set.Add(member.Draw(t, "member")) },
			"delete": func(t *rapid.T) { n := member.Draw(t, "member"); set.Delete(n); delete(owed, n) },
			"drain":  turn(q.Drain),
			"event": turn(func() {
				for n := range set.All() {
					owed[n] = true
				}
				Each(&q, "event", &set, func(n int) { visits++; delete(owed, n) })
			}),
			"": func(t *rapid.T) {
				if q.Empty() && len(owed) > 0 || len(q.walks) > 1 {
					t.Fatalf("%v are owed a visit, and %d walks wait", owed, len(q.walks))
				}
			},
		})
		if q.Finish(); len(owed) > 0 {
			t.Fatalf("%v had no visit", owed)
		}
	})
}

func TestMarksOutlastTheirCount(t *testing.T) {
	m := Marks{now: 1<<32 - 2}
	for i := range m.at {
		m.at[i] = m.now
	}
	e := m.Now()
	for i := range mfib.Iface(3) {
		m.Mark(i)
	}
	if first, second := m.Take(&e), m.Take(&e); first != mfib.SetOf(0, 1, 2) || !second.Empty() {
		t.Errorf("it took %v, and then %v", first, second)
	}
}
