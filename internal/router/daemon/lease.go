package daemon

import (
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
	"ramify/pim/wire"
)

// A lease is how long a port's neighbours believe in this router: in each family
// until the holdtime of its last Hello ends. The workers forward no longer than
// that, so a control plane that hangs or is stopped cannot leave two forwarders.
type lease struct {
	until  [inet.Families]time.Time // zero while nobody has been promised anything
	lapsed [inet.Families]bool      // the engine has yet to give up its roles
}

// muted reports whether the port's lease has lapsed in a family. What the engine
// then has to say comes from roles that another router holds by now.
func (p *port) muted(f inet.Family, now time.Time) bool {
	if until := p.lease.until[f]; !until.IsZero() && !now.Before(until) {
		p.lease.lapsed[f] = true
	}
	return p.lease.lapsed[f]
}

func (p *port) setLease(f inet.Family, until time.Time) {
	p.lease.until[f], p.lease.lapsed[f] = until, false
	p.leaseToWorkers()
}

func (p *port) leaseToWorkers() {
	var first time.Time
	for _, t := range p.lease.until {
		if first.IsZero() || !t.IsZero() && t.Before(first) {
			first = t
		}
	}
	if p.attached != nil {
		p.attached.Lease(first)
	}
}

// sendLeased sends PIM on a link, and renews the lease with each Hello that leaves.
func (in *instance) sendLeased(p *port, packet pim.Packet) error {
	f, now := inet.FamilyOf(packet.Source), time.Now()
	holdtime, hello := holdtimeOf(packet)
	if hello && holdtime == 0 { // a goodbye: the roles are given up
		p.setLease(f, time.Time{})
	}
	if p.muted(f, now) {
		in.lapses = true
		return nil
	}
	err := in.sender.send(p.link.Index, packet)
	if err == nil && hello && holdtime != 0 && !p.muted(f, time.Now()) { // or it left too late
		p.setLease(f, now.Add(holdtime.Duration()))
	}
	return err
}

func isHello(p pim.Packet) bool {
	return p.Protocol == pim.PIM && len(p.Payload) > 0 && wire.Type(p.Payload[0]&0x0f) == wire.TypeHello
}

func holdtimeOf(p pim.Packet) (holdtime wire.Holdtime, hello bool) {
	if isHello(p) {
		m, _ := wire.Parse(p.Payload, p.Source, p.Destination)
		if hello, ok := m.(*wire.Hello); ok && hello.Holdtime != nil {
			return *hello.Holdtime, true
		}
	}
	return 0, false
}

// restartLapsed has the engine start anew wherever a lease has lapsed.
func (in *instance) restartLapsed() {
	for in.lapses {
		in.lapses = false
		for _, p := range in.ports {
			if p != nil && p.lease.lapsed != [inet.Families]bool{} {
				p.log.Error("no Hello left within the holdtime, so forwarding lapsed; PIM starts anew here")
				in.router.Restart(time.Now(), p.iface)
			}
		}
	}
}
