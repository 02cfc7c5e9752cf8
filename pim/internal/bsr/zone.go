package bsr

import (
	"net/netip"
	"slices"

	"ramify/pim/internal/clock"
	"ramify/pim/internal/learned"
)

// A zone is the state of RFC 5059 2 for one scope.
type zone struct {
	p     *Protocol
	scope scope

	state     state
	candidate *Candidate // nil if this router does not stand
	bsr       weight     // the current one; zero if there is none
	since     clock.Time // when that last changed
	bst, szt  clock.Timer

	last     *bootstrap     // nil if there is none
	rps      *learned.Table // the RP-Set
	source   netip.Addr     // the BSR that last wrote to it
	hashMask uint8

	announcer  announcer
	advertiser advertiser
}

func (p *Protocol) search(s scope) (int, bool) {
	return slices.BinarySearchFunc(p.zones, s, func(z *zone, s scope) int { return z.scope.Compare(s.Prefix) })
}

// zone returns a scope's zone, or nil in the state NoInfo.
func (p *Protocol) zone(s scope) *zone {
	if i, found := p.search(s); found {
		return p.zones[i]
	}
	return nil
}

func (p *Protocol) ensureZone(s scope) *zone {
	i, found := p.search(s)
	if found {
		return p.zones[i]
	}
	z := &zone{p: p, scope: s, since: p.Clock.Now(), rps: learned.NewTable(p.Clock, p.env.Quota, p.env.Changed)}
	z.bst.Init(p.Clock, z.timerExpires)
	z.szt.Init(p.Clock, z.remove)
	z.announcer.init(z)
	z.advertiser.init(z)
	p.zones = slices.Insert(p.zones, i, z)
	p.zonesChanged()
	return z
}

// zonesChanged moves ranges to the zones that now hold them.
func (p *Protocol) zonesChanged() {
	p.readvertise()
	p.env.Changed()
}

func anyZone(*zone) bool { return true }

// narrowest returns the smallest of some zones that holds a range, or nil.
func (p *Protocol) narrowest(groups netip.Prefix, among func(*zone) bool) *zone {
	for _, z := range slices.Backward(p.zones) {
		if z.scope.holds(groups) && among(z) {
			return z
		}
	}
	return nil
}

// remove is "Remove scope zone state".
func (z *zone) remove() {
	z.discard()
	z.p.zones = slices.DeleteFunc(z.p.zones, func(other *zone) bool { return other == z })
	z.p.zonesChanged()
}

func (z *zone) discard() {
	z.rps.Clear()
	z.bst.Stop()
	z.szt.Stop()
	z.advertiser.crpt.Stop()
}

// setBSR records the current BSR. A new one must hear of our RPs.
func (z *zone) setBSR(w weight) {
	old := z.bsr
	if z.bsr = w; w.addr == old.addr {
		return
	}
	z.since = z.p.Clock.Now()
	if w.addr.IsValid() {
		z.p.Log.Info("BSR elected", "zone", z.scope.String(), "bsr", w.addr, "priority", w.priority, "self", z.state == elected)
	} else {
		z.p.Log.Info("BSR gone", "zone", z.scope.String(), "bsr", old.addr)
	}
	z.advertiser.hurry()
}
