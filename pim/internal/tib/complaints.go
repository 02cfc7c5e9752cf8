package tib

import (
	"net/netip"
	"slices"
	"time"

	"ramify/pim/internal/clock"
	"ramify/pim/status"
)

// A link remembers so many refusals, for longer than it takes a Join or a report to come again.
const (
	maxComplaints = 32
	complaintTime = 140 * time.Second
)

type complaint struct {
	why         Refusal
	group, from netip.Addr // either may be zero
	detail      string
	at          clock.Time
}

// Note counts and remembers a refusal, and logs it only for debugging.
func (l *LinkLog) Note(group netip.Addr, why Refusal, from netip.Addr, detail string) {
	if l.Refused[why]++; l.Debugging() {
		l.Debug("refused", "why", string(why), "from", from, "group", group, "detail", detail)
	}
	same := slices.IndexFunc(l.recent, func(c complaint) bool { return c.why == why && c.group == group && c.from == from })
	if same >= 0 || len(l.recent) == maxComplaints {
		l.recent = slices.Delete(l.recent, max(same, 0), max(same, 0)+1)
	}
	l.recent = append(l.recent, complaint{why, group, from, detail, l.clock.Now()})
}

// Complaints returns the refusals since some time that may bear on a group, the latest first.
func (l *LinkLog) Complaints(iface string, group netip.Addr, since clock.Time) (list []status.Refusal) {
	for _, c := range slices.Backward(l.recent) {
		age := l.clock.Since(c.at)
		if c.at >= since && age < complaintTime && (c.group == group || !c.group.IsValid() && (!c.from.IsValid() || c.from.Is4() == group.Is4())) {
			list = append(list, status.Refusal{Interface: iface, Reason: string(c.why), From: c.from, Detail: c.detail, OfGroup: c.group.IsValid(), Age: status.SecondsOf(age)})
		}
	}
	return list
}
