// Package ordered has a map whose order follows from its history alone. The
// engine walks its state through these, so that a run replays from its seed.
package ordered

import (
	"iter"
	"slices"
)

// A Map holds values by key. The zero value is empty.
type Map[K comparable, V any] struct {
	index  map[K]int // nil until there are more keys than are quick to search
	keys   []K
	values []V
	peak   int32 // the most keys that index has held
}

const (
	mostUnindexed = 8
	mostReindexed = 8192 // a millisecond's worth
)

// Len returns the number of values.
func (m *Map[K, V]) Len() int { return len(m.values) }

func (m *Map[K, V]) find(k K) (i int, ok bool) {
	if m.index == nil {
		i = slices.Index(m.keys, k)
		return i, i >= 0
	}
	i, ok = m.index[k]
	return i, ok
}

// Get returns the value of a key, or the zero value.
func (m *Map[K, V]) Get(k K) (v V) {
	if i, ok := m.find(k); ok {
		return m.values[i]
	}
	return v
}

// Set adds or replaces a value.
func (m *Map[K, V]) Set(k K, v V) {
	if i, ok := m.find(k); ok {
		m.values[i] = v
		return
	}
	m.keys, m.values = append(m.keys, k), append(m.values, v)
	if m.index == nil && len(m.keys) > mostUnindexed {
		m.index = map[K]int{}
	}
	for i := len(m.index); m.index != nil && i < len(m.keys); i++ {
		m.index[m.keys[i]] = i
	}
	m.peak = max(m.peak, int32(len(m.index)))
}

// Delete removes a key, if it is there.
func (m *Map[K, V]) Delete(k K) {
	i, ok := m.find(k)
	if !ok {
		return
	}
	last := len(m.keys) - 1
	if last == 0 {
		*m = Map[K, V]{} // a Go map never shrinks
		return
	}
	m.keys[i], m.values[i] = m.keys[last], m.values[last]
	if m.index != nil {
		m.index[m.keys[i]] = i
		delete(m.index, k)
	}
	m.keys, m.values = slices.Delete(m.keys, last, last+1), slices.Delete(m.values, last, last+1)
	if m.keys, m.values = Trim(m.keys), Trim(m.values); last <= mostReindexed && int(m.peak) > 4*last {
		old := *m
		*m = Map[K, V]{}
		for i, k := range old.keys {
			m.Set(k, old.values[i])
		}
	}
}

// oversized reports whether most of a slice's memory is idle. The limits count
// what is held now, so they bound memory only if what was held once is given back.
func oversized[T any](s []T) bool { return cap(s) > max(4*len(s), mostUnindexed) }

// Trim returns a slice that has shrunk, in less memory if that is worth a copy.
func Trim[T any](s []T) []T {
	if oversized(s) {
		return append([]T(nil), s...)
	}
	return s
}

// Values returns a copy of the values, so the map may change during a walk.
func (m *Map[K, V]) Values() []V { return slices.Clone(m.values) }

// All yields the Values.
func (m *Map[K, V]) All() iter.Seq[V] { return slices.Values(m.Values()) }

// At returns a value by its place. A deletion moves the last one to the gap.
func (m *Map[K, V]) At(i int) V { return m.values[i] }

// A Set is a Map without values. The zero value is empty.
type Set[T comparable] struct{ m Map[T, struct{}] }

// Len returns the number of members.
func (s *Set[T]) Len() int { return s.m.Len() }

// At returns a member by its place.
func (s *Set[T]) At(i int) T { return s.m.keys[i] }

// Has reports whether v is a member.
func (s *Set[T]) Has(v T) bool {
	_, ok := s.m.find(v)
	return ok
}

// Add makes v a member.
func (s *Set[T]) Add(v T) { s.m.Set(v, struct{}{}) }

// Delete removes v, if it is there.
func (s *Set[T]) Delete(v T) { s.m.Delete(v) }

// Keep adds or deletes v, so that it is a member exactly if member is true.
func (s *Set[T]) Keep(v T, member bool) {
	if member {
		s.Add(v)
	} else {
		s.Delete(v)
	}
}

// All yields the members. The set may change during the walk: what is deleted
// before its turn is not yielded, and nor is what is added.
func (s *Set[T]) All() iter.Seq[T] {
	return func(yield func(T) bool) {
		for _, v := range slices.Clone(s.m.keys) {
			if s.Has(v) && !yield(v) {
				return
			}
		}
	}
}
