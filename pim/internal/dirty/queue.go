// Package dirty spreads the work of an event over many turns, so that no event
// holds up the next, however many entries it concerns.
//
// An event visits the entries of a set at once if its turn's budget allows.
// Otherwise the set is dirty, and waits in the [Queue]. Inputs go on meanwhile, so a
// visit may come late, or twice: it must derive from the state as it is then.
//
// All of it belongs to the goroutine that advances the clock.
package dirty

import (
	"cmp"
	"iter"
	"math"
)

// defaultBudget is a millisecond or two of visits.
const defaultBudget = 1024

// A Queue holds the walks that have yet to end. They take turns.
type Queue struct {
	// Budget is the number of visits in a turn; zero for the default.
	Budget int
	// Late, if set, ends a turn whose visits are slow.
	Late func() bool

	left  int
	walks []*walk
	byKey map[key]*walk
}

// A Cause names the purpose of a walk. Those of one set and cause are merged.
type Cause string

// A Sized is a collection, known by its address.
type Sized interface{ Len() int }

// A Set is a collection that moves only its last member when one is deleted.
type Set[T any] interface {
	Sized
	At(int) T
	All() iter.Seq[T]
}

// A Step visits one entry, or reports that none is left.
type Step func() bool

type key struct {
	set   Sized
	cause Cause
}

type walk struct {
	key
	step Step        // of the pass in progress
	next func() Step // begins the pass that is still owed
}

// Refill begins a turn.
func (q *Queue) Refill() { q.left = cmp.Or(q.Budget, defaultBudget) }

// Spend counts work that is worth some visits.
func (q *Queue) Spend(visits int) { q.left -= visits }

// Spent reports whether the turn is over.
func (q *Queue) Spent() bool { return q.left <= 0 || q.Overdue() }

// Overdue reports whether it is over by the real clock.
func (q *Queue) Overdue() bool { return q.Late != nil && q.Late() }

// Empty reports whether every entry is up to date.
func (q *Queue) Empty() bool { return len(q.byKey) == 0 }

// Each visits the members of a set: in order and at once if they are few, else in
// later turns. What is added meanwhile may be left out.
func Each[T any](q *Queue, cause Cause, set Set[T], visit func(T)) {
	if set.Len() > 0 && !Now(q, set.Len(), set.All, visit) {
		Later(q, cause, set, visit)
	}
}

// Now visits the n values of a sequence if the turn has room, and reports whether it had.
func Now[T any](q *Queue, n int, all func() iter.Seq[T], visit func(T)) bool {
	if n > max(q.left, 0) {
		return false
	}
	for v := range all() {
		if q.left--; q.left < 0 { // the visits have made others
			return false
		}
		visit(v)
	}
	return true
}

// Later queues a walk of a set. It goes backwards, so that no deletion can move a
// member past it.
func Later[T any](q *Queue, cause Cause, set Set[T], visit func(T)) {
	q.Add(cause, set, func() Step {
		i := set.Len()
		return func() bool {
			if i = min(i, set.Len()) - 1; i >= 0 {
				visit(set.At(i))
			}
			return i >= 0
		}
	})
}

// Add queues a pass over a set. It replaces one that has not begun, and follows one
// that has, so events that come faster than the walks starve no entry.
func (q *Queue) Add(cause Cause, set Sized, pass func() Step) {
	k := key{set, cause}
	w := q.byKey[k]
	if w == nil {
		if q.byKey == nil {
			q.byKey = map[key]*walk{}
		}
		w = &walk{key: k}
		q.byKey[k], q.walks = w, append(q.walks, w)
	}
	w.next = pass
}

// Drain spends the rest of the turn on the queue, and makes at least one step.
func (q *Queue) Drain() { q.drain(q.Spent) }

// Finish empties the queue, and lifts the budget for the rest of the turn.
func (q *Queue) Finish() {
	q.left = math.MaxInt
	q.drain(func() bool { return false })
}

func (q *Queue) drain(over func() bool) {
	for done := false; !done && len(q.walks) > 0; {
		w, more := q.walks[0], true
		for q.walks = q.walks[1:]; more && !done; done = over() {
			q.left--
			more = w.advance()
		}
		if more {
			q.walks = append(q.walks, w)
		} else if delete(q.byKey, w.key); q.Empty() {
			q.walks, q.byKey = nil, nil
		}
	}
}

// advance makes a step, and reports whether there may be another.
func (w *walk) advance() bool {
	if w.step == nil {
		w.step, w.next = w.next(), nil
	}
	if !w.step() {
		w.step = nil
	}
	return w.step != nil || w.next != nil
}
