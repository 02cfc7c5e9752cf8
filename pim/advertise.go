package pim

import (
	"cmp"
	"net/netip"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/pim/internal/clock"
	"ramify/pim/settings"
)

// This file is the router's side of Multicast Router Discovery (RFC 4286). A snooping switch
// sends a router its PIM, the reports and every stream only once it knows the port.

const (
	advertisementInterval = 20 * time.Second
	advertisementJitter   = advertisementInterval / 40
	initialAdvertisements = 3
	// advertisementPause spaces the initial ones and the answers, for which 2 s are allowed.
	advertisementPause = 500 * time.Millisecond
)

type advertiser struct {
	initial int // still to send
	timer   clock.Timer
}

// startAdvertising must precede the first Hello, or a switch may keep the answers to that.
func (l *link) startAdvertising() {
	l.advertiser.initial = initialAdvertisements
	l.advertiser.timer.Init(l.family.Clock, l.advertise)
	l.advertiser.timer.Set(0)
}

func (l *link) advertise() {
	s, a := l.port.settings, &l.advertiser
	l.port.sendMembership(l.Self(), &gmp.Discovery{
		Interval: advertisementInterval, QueryInterval: cmp.Or(s.QueryInterval, settings.QueryInterval),
		Robustness: uint16(cmp.Or(s.Robustness, settings.Robustness)),
	})
	if a.initial = max(a.initial-1, 0); a.initial > 0 {
		a.timer.Set(advertisementPause)
	} else { // the routers of a link differ in their addresses
		a.timer.Set(advertisementInterval - advertisementJitter*time.Duration(l.Self().As16()[15])/256)
	}
}

func (l *link) advertiseSoon() { l.advertiser.timer.Lower(advertisementPause) }

// reintroduce tells the link of a router that is now behind another switch port.
func (p *port) reintroduce() {
	for id, l := range p.links {
		if l != nil {
			l.advertiser.initial = initialAdvertisements
			l.probe()
		}
		if h := p.reporters[id]; h.Machine != nil {
			h.Repeat(netip.Addr{})
		}
	}
}
