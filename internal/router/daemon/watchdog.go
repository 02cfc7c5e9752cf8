package daemon

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/router/why"
	"ramify/mfib"
	"ramify/pim/status"
)

// The router asks itself `why` about a few streams at a time. A fault that two looks in a
// row have found is logged, once.
const (
	lookPeriod   = 5 * time.Second
	looksAtOnce  = 16
	lookedAtMost = 4096 // routes or memberships; above that, the look would delay the protocols
)

// A suspicion is a fault that a look has found.
type suspicion struct {
	verdict api.Verdict
	logged  bool
}

type watchdog struct {
	looked   time.Time
	turn     int
	suspects map[mfib.Key]suspicion
}

func (in *instance) lookForFaults() {
	w := &in.watchdog
	if time.Since(w.looked) < lookPeriod || in.table.Len() > lookedAtMost {
		return
	}
	streams, before := in.streams(), w.suspects
	w.looked, w.suspects = time.Now(), map[mfib.Key]suspicion{}
	for k := range before {
		in.lookAt(k, before[k])
	}
	for range min(len(streams), looksAtOnce-len(before)) {
		w.turn++
		if k := streams[w.turn%len(streams)]; before[k].verdict == "" {
			in.lookAt(k, suspicion{})
		}
	}
}

// streams returns those that have a route of their own or a member.
func (in *instance) streams() (keys []mfib.Key) {
	for _, k := range in.router.Keys() {
		if k.Groups.IsSingleIP() {
			keys = append(keys, k)
		}
	}
	for m := range in.router.EachMembership() {
		if keys = append(keys, mfib.GroupKey(netip.Addr{}, m.Group)); len(keys) > lookedAtMost {
			break
		}
	}
	slices.SortFunc(keys, mfib.Key.Compare)
	return slices.Compact(keys)
}

// lookAt measures nothing: an entry that has ever had a packet passes for one that has traffic.
func (in *instance) lookAt(k mfib.Key, was suspicion) {
	group := k.Groups.Addr()
	source := cmp.Or(k.Source, inet.FamilyOf(group).Everywhere().Addr())
	first := in.readBest(source, group)
	first.Usage = mfib.Usage{}
	e := api.Evidence{Flow: in.router.Flow(source, group), Entry: in.describeBest(source, group, first), Interval: status.SecondsOf(lookPeriod)}
	d := why.Judge(e)
	if !why.IsFault(d.Verdict) {
		return
	}
	now := suspicion{d.Verdict, was.verdict == d.Verdict}
	if in.watchdog.suspects[k] = now; now.logged && !was.logged {
		in.log.Warn("a stream has a lasting fault", "stream", k.String(), "verdict", string(d.Verdict), "reason", d.Reason, "remedy", d.Remedy)
	}
}
