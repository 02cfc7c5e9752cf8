package dirty

import "ramify/mfib"

// An Epoch is how much of some Marks an entry has seen.
type Epoch uint32

// Marks record on which interfaces something has happened, for entries that an
// input reaches before their walk does.
type Marks struct {
	now Epoch
	at  [mfib.MaxIfaces]Epoch

	asked, answered Epoch // most entries ask the same
	answer          mfib.Set
}

// Now returns the epoch of a new entry.
func (m *Marks) Now() Epoch { return m.now }

// Mark records an event.
func (m *Marks) Mark(i mfib.Iface) {
	m.now++
	m.at[i] = m.now
}

// Since returns the interfaces that have been marked after an epoch.
func (m *Marks) Since(e Epoch) mfib.Set {
	if e == m.now {
		return mfib.Set{}
	}
	if e != m.asked || m.answered != m.now {
		m.asked, m.answered, m.answer = e, m.now, mfib.Set{}
		for i, at := range m.at {
			if at-e-1 < m.now-e { // e < at <= now, even if the count has wrapped
				m.answer = m.answer.With(mfib.Iface(i))
			}
		}
	}
	return m.answer
}

// Take is Since for an entry that acts on the answer.
func (m *Marks) Take(e *Epoch) mfib.Set {
	since := m.Since(*e)
	*e = m.now
	return since
}
