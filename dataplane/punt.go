package dataplane

import (
	"ramify/internal/packet/inet"
)

// startPunting reads PIM from each queue's priority socket, off the workers' threads.
func (k *xdpKind) startPunting() {
	for queue, s := range k.sockets {
		owner := k.plane.workers[k.owner(queue)]
		s.Priority().Resume()
		k.punters.Go(func() {
			for s.Priority().Read(k.punt) == nil {
				owner.wake() // to recycle the frames
			}
		})
	}
}

func (n *nic) punt(frame []byte) {
	tag, frame := untag(frame)
	if port := (*n.puntTo.Load())[tag.vlan()]; port != nil {
		port.punt(frame)
	}
}

func (port *Port) punt(frame []byte) {
	if t := port.plane.trace.Load(); t != nil {
		if p := t.choose(Punted, port.iface, frame); p != nil {
			t.report(p)
		}
	}
	port.plane.options.Punt(port.iface, frame)
}

func (k *xdpKind) stopPunting() {
	for _, s := range k.sockets {
		s.Priority().Interrupt()
	}
	k.punters.Wait()
}

// hearPIM stands in for the priority sockets: where there are none, where stacked devices
// may want PIM too, and in generic mode. There several CPUs may receive on one queue, and a
// kernel without the fix for CVE-2025-37920 (Linux 6.15) lets them race for the frames
// that its two sockets share.
func (port *Port) hearPIM() (err error) {
	port.pim, err = port.hear(tap{filter: pimFilter}, func(h heard) {
		if h.frame[etherLen]>>4 == 6 || inet.Protocol(h.frame[etherLen+9]) == inet.PIM || port.wantsAutoRP(h.frame) {
			port.punt(h.frame)
		}
	})
	return err
}

// hearMembership reads IGMP and MLD from a packet socket, because the host's
// stack needs them too and XDP cannot clone. It hears this machine's own as well.
func (port *Port) hearMembership() (err error) {
	options := &port.plane.options
	port.membership, err = port.hear(tap{filter: membershipFilter, outgoing: true, allMulticast: true}, func(h heard) {
		if h.outgoing {
			options.Reported(port.iface, h.frame)
		} else {
			options.Punt(port.iface, h.frame)
		}
	})
	return err
}
