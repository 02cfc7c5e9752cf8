package daemon

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"ramify/dataplane"
	"ramify/internal/linux/mrib"
	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// This file is the groups that this machine has joined: the router's own, and its programs'.

var (
	// autoRPGroups carry the announcements and the mappings.
	autoRPGroups = [...]netip.Addr{netip.MustParseAddr("224.0.1.39"), netip.MustParseAddr("224.0.1.40")}
	// reportGroups carry the hosts' leaves and newer reports.
	reportGroups = [inet.Families][]netip.Addr{
		{netip.MustParseAddr("224.0.0.2"), netip.MustParseAddr("224.0.0.22")}, {netip.MustParseAddr("ff02::2"), netip.MustParseAddr("ff02::16")},
	}
)

// hearsAutoRP reports whether the port's Auto-RP goes to the engine, and not to the workers.
func (p *port) hearsAutoRP() bool {
	return p.settings != nil && !p.settings.Proxy && p.instance.config.PIM.Discovery.AutoRP.Listen
}

// ownGroups returns those that the router is to be a member of, for snooping switches to
// see. Other routers run those of Auto-RP in dense mode, and no Prune cuts off a member.
func (p *port) ownGroups(f inet.Family) (groups []netip.Addr) {
	s := p.settings
	if s == nil || s.Proxy || !slices.ContainsFunc(p.addresses, func(a netip.Prefix) bool { return inet.FamilyOf(a.Addr()) == f }) {
		return nil
	}
	if groups = slices.Clone(reportGroups[f]); !s.Passive {
		groups = append(groups, wire.AllRouters(groups[0]))
	}
	if f == inet.IPv4 && p.hearsAutoRP() && !s.Passive && !s.BSRBorder && !inet.Covers(s.Boundary, autoRPGroups[1]) {
		groups = append(groups, autoRPGroups[:]...)
	}
	return groups
}

// ofPrograms reports whether a group that the machine has joined on the port is not the router's doing.
func (p *port) ofPrograms(group netip.Addr) bool {
	return mrib.OfPrograms(group) && !slices.Contains(p.member[inet.IPv4].groups, group)
}

// followGroups brings an attached port in line with who wants what on it.
func (p *port) followGroups() {
	err := p.attached.SteerAutoRP(p.hearsAutoRP())
	for f := range inet.Family(inet.Families) {
		err = errors.Join(err, p.member[f].join(p.link.Index, p.ownGroups(f)))
	}
	if err != nil {
		p.log.Warn("control messages may not arrive here", "error", err)
	}
	programs := slices.DeleteFunc(slices.Clone(p.link.Groups), func(g netip.Addr) bool { return !p.ofPrograms(g) })
	uppers := dataplane.Uppers{MACs: p.link.UpperMACs, All: p.shared != ""}
	if err := errors.Join(p.attached.ShareWithHost(programs), p.attached.ShareWithUppers(uppers)); err != nil {
		p.log.Warn("programs on this machine may not get their groups", "error", err)
	}
}

// A member is a socket that holds the memberships of one family on a link. It has no port,
// and so receives nothing. Each link needs its own, as a socket can have only twenty.
type member struct {
	fd     int // while there are groups
	groups []netip.Addr
}

// join replaces the groups. Those that stay are never left.
func (m *member) join(ifindex int, groups []netip.Addr) (err error) {
	if slices.Equal(groups, m.groups) {
		return nil
	}
	if m.groups != nil {
		defer unix.Close(m.fd)
	}
	if m.groups = nil; groups == nil {
		return nil
	}
	if m.fd, err = unix.Socket([inet.Families]int{unix.AF_INET, unix.AF_INET6}[inet.FamilyOf(groups[0])], unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
		return fmt.Errorf("opening a UDP socket: %w", err)
	}
	for _, group := range groups {
		var failure error
		if group.Is4() {
			failure = unix.SetsockoptIPMreqn(m.fd, unix.SOL_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(ifindex)})
		} else {
			failure = unix.SetsockoptIPv6Mreq(m.fd, unix.SOL_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(ifindex)})
		}
		if failure != nil {
			err = errors.Join(err, fmt.Errorf("joining %v: %w", group, failure))
		}
	}
	m.groups = groups
	return err
}

// reported takes the IGMP and MLD that the kernel sends, for its programs or for a container on
// a macvlan. Any goroutine may call it.
func (f *forwarder) reported(on mfib.Iface, frame []byte) {
	p, why := parseFrame(frame)
	if p.Iface = on; why != accepted || p.Protocol == 0 {
		return
	}
	f.mrib.Reported()
	if !f.inbox.put(on, membership, arrival{control: p, local: true}) {
		f.inbox.refuse(on, queueFull)
	}
}

// trimLocal leaves in such a packet only what it reports of programs' groups. It reports
// whether there is any, and an engine to take it.
func (p *port) trimLocal(packet *pim.Packet) bool {
	m, _ := gmp.Parse(packet.Payload, packet.Source, packet.Destination)
	report, ok := m.(*gmp.Report)
	if !ok || p.settings == nil || !p.announced.Up {
		return false
	}
	report.Records = slices.DeleteFunc(report.Records, func(r gmp.Record) bool { return !p.ofPrograms(r.Group) })
	if len(report.Records) == 0 {
		return false
	}
	packet.Payload = gmp.Marshal(report, packet.Source, packet.Destination)
	return true
}
