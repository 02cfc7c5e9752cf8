package daemon

import (
	"errors"
	"fmt"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
	"ramify/pim"
)

// autoRPGroups carry the announcements and the mappings.
var autoRPGroups = [...]netip.Addr{netip.AddrFrom4([4]byte{224, 0, 1, 39}), netip.AddrFrom4([4]byte{224, 0, 1, 40})}

// An autoRPRole is what a port does for the Auto-RP listener.
type autoRPRole struct {
	steer bool // its Auto-RP goes to the engine, not to the workers
	// join makes the host a member of the groups there. Other routers run them in
	// dense mode, and no Prune cuts off a link that has a member.
	join bool
}

func autoRPRoleOf(c *pim.Config, i *pim.Interface) autoRPRole {
	listen := c.Discovery.AutoRP.Listen
	return autoRPRole{steer: listen, join: listen && !i.Passive && !i.BSRBorder && !inet.Covers(i.Boundary, autoRPGroups[1])}
}

// followAutoRP gives an attached port its role.
func (p *port) followAutoRP() {
	err := p.attached.SteerAutoRP(p.autoRP.steer)
	switch {
	case !p.autoRP.join:
		p.leaveAutoRP()
	case p.autoRPMember == nil && err == nil:
		p.autoRPMember, err = joinAutoRP(p.link.Index)
	}
	if err != nil {
		p.log.Warn("Auto-RP may not arrive here", "error", err)
	}
}

func (p *port) leaveAutoRP() {
	if p.autoRPMember != nil {
		_ = p.autoRPMember.Close() // it has nothing to lose
		p.autoRPMember = nil
	}
}

// joinAutoRP returns a socket that holds the memberships. It has no port, and so
// receives nothing. Each link needs its own, as a socket can have only twenty.
func joinAutoRP(ifindex int) (*os.File, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a UDP socket: %w", err)
	}
	for _, group := range autoRPGroups {
		err := unix.SetsockoptIPMreqn(fd, unix.SOL_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(ifindex)})
		if err != nil {
			return nil, errors.Join(fmt.Errorf("joining %v: %w", group, err), unix.Close(fd))
		}
	}
	return os.NewFile(uintptr(fd), "Auto-RP"), nil
}
