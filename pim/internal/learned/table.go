// Package learned holds the mappings that other routers announce, each until its
// holdtime ends, and all within a [Quota].
//
// All of it belongs to the goroutine that advances the clock.
package learned

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/rpset"
)

// Terms are what an announcement says of one range and one RP.
type Terms struct {
	Groups   netip.Prefix
	Mode     rpset.Mode
	RP       netip.Addr // zero in dense mode
	Priority uint8
	Holdtime time.Duration
}

// An Entry is terms that hold for now.
type Entry struct {
	Terms
	table  *Table
	expiry clock.Timer
}

// Expires returns the time left.
func (l *Entry) Expires() time.Duration { return l.expiry.Remaining() }

// Offer returns the entry as a candidate for selection.
func (l *Entry) Offer(origin rpset.Origin, from netip.Addr) rpset.Offer {
	return rpset.Offer{
		Mapping:  rpset.Mapping{Groups: l.Groups, Mode: l.Mode, RP: l.RP, Origin: origin},
		Priority: l.Priority, From: from, Expires: l.Expires(),
	}
}

// A Table holds the entries from one source, one for each range and RP.
type Table struct {
	clock   *clock.Clock
	quota   *Quota
	changed func()
	ranges  ordered.Map[netip.Prefix, []*Entry]
}

// NewTable returns an empty table. It calls changed when an entry begins, ends or
// gets other terms.
func NewTable(c *clock.Clock, q *Quota, changed func()) *Table {
	return &Table{clock: c, quota: q, changed: changed}
}

// Empty reports whether the table has no entries.
func (t *Table) Empty() bool { return t.ranges.Len() == 0 }

// Ranges returns the entries of each range. The caller must not change them.
func (t *Table) Ranges() [][]*Entry { return t.ranges.Values() }

// All yields the entries. The table may change meanwhile.
func (t *Table) All() iter.Seq[*Entry] { return slices.Values(slices.Concat(t.Ranges()...)) }

// Put begins or renews an entry, or with a holdtime of zero ends it. It reports
// false if the quota has no room.
func (t *Table) Put(terms Terms) bool {
	entries := t.ranges.Get(terms.Groups)
	i := slices.IndexFunc(entries, func(l *Entry) bool { return l.RP == terms.RP })
	if terms.Holdtime == 0 {
		if i >= 0 {
			entries[i].end()
		}
		return true
	}
	if i < 0 {
		if !t.quota.admits(terms.RP) {
			return false
		}
		l := &Entry{Terms: Terms{Groups: terms.Groups, RP: terms.RP}, table: t}
		l.expiry.Init(t.clock, l.end)
		t.quota.add(l)
		i, entries = len(entries), append(entries, l)
		t.ranges.Set(terms.Groups, entries)
	}
	l := entries[i]
	l.expiry.Set(terms.Holdtime)
	if l.Terms != terms {
		l.Terms = terms
		t.changed()
	}
	return true
}

// Replace gives a range these entries and no others. It reports false if the
// quota has no room for some; the earlier ones get it first.
func (t *Table) Replace(groups netip.Prefix, all []Terms) bool {
	for _, l := range slices.Clone(t.ranges.Get(groups)) {
		if !slices.ContainsFunc(all, func(terms Terms) bool { return terms.RP == l.RP && terms.Holdtime > 0 }) {
			l.end()
		}
	}
	room := true
	for _, terms := range all {
		room = t.Put(terms) && room
	}
	return room
}

// EndFunc ends the entries that are unwanted.
func (t *Table) EndFunc(unwanted func(Terms) bool) {
	for l := range t.All() {
		if unwanted(l.Terms) {
			l.end()
		}
	}
}

// Clear ends all the entries.
func (t *Table) Clear() { t.EndFunc(func(Terms) bool { return true }) }

func (l *Entry) end() {
	t := l.table
	l.expiry.Stop()
	t.quota.remove(l)
	if rest := slices.DeleteFunc(t.ranges.Get(l.Groups), func(other *Entry) bool { return other == l }); len(rest) > 0 {
		t.ranges.Set(l.Groups, rest)
	} else {
		t.ranges.Delete(l.Groups)
	}
	t.changed()
}
