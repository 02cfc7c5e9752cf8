package pim

import (
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/wire"
)

// A lease is how long a link's neighbours believe in this router: until the holdtime
// of its last Hello ends. See Env.Lease.
type lease struct {
	until  clock.Time // zero while nobody has been promised anything
	lapsed bool       // what the link has to say comes from roles that others hold by now
}

// renewLease follows a Hello that has left, unless it left too late.
func (l *link) renewLease(holdtime wire.Holdtime) {
	r := l.port.router
	if r.env.Lease == nil || holdtime == 0 || l.lease.until != 0 && r.realTime() >= l.lease.until {
		return
	}
	l.lease.until = r.clock.Now().Add(holdtime.Duration())
	r.firstLapse = min(r.firstLapse, l.lease.until)
	l.port.publishLease()
}

func (l *link) endLease() {
	if l.lease.until != 0 {
		l.lease = lease{}
		l.port.publishLease()
	}
}

// publishLease gives the forwarding plane the earlier of the port's two leases.
func (p *port) publishLease() {
	var first time.Time
	for _, l := range p.links {
		if l == nil || l.lease.until == 0 {
			continue
		}
		if until := p.router.timeOf(l.lease.until); first.IsZero() || until.Before(first) {
			first = until
		}
	}
	p.router.env.Lease(p.iface, first)
}

// never is the first lapse of a router without leases.
const never = clock.Time(clock.Forever)

// muteLapsed silences the links whose leases have ended, and returns their ports.
func (r *Router) muteLapsed(now clock.Time) (lapsed mfib.Set) {
	if now < r.firstLapse {
		return lapsed
	}
	r.firstLapse = never
	for id, f := range r.families {
		for up := range f.Links() {
			switch lease := &r.ports[up.Iface].links[id].lease; {
			case lease.until == 0:
			case now >= lease.until:
				lease.lapsed, lapsed = true, lapsed.With(up.Iface)
			default:
				r.firstLapse = min(r.firstLapse, lease.until)
			}
		}
	}
	return lapsed
}

// Restart makes the router a new neighbour on an interface: it says goodbye, and
// starts again without its roles there. The hosts' memberships stay. A Router with
// an Env.Lease does so by itself when a lease has lapsed.
func (r *Router) Restart(now time.Time, iface mfib.Iface) {
	if p := r.port(iface); p != nil {
		r.at(now, p.restart)
	}
}

func (p *port) restart() {
	for family := range inet.Family(inet.Families) {
		p.restartIn(family)
	}
}

func (p *port) restartIn(family inet.Family) {
	if l := p.links[family]; l != nil {
		l.stopPIM()
		p.links[family] = startLink(p, l.family, l.Self(), l.Prefixes, l.Members)
	}
}
