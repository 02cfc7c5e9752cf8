package xdp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// A VLAN is an 802.1Q identifier. Zero stands for the frames that have none.
type VLAN uint16

// VLANs bounds a VLAN.
const VLANs = 4096

// A Role is what the program does with the frames of a VLAN. The zero value
// leaves them all to the kernel.
type Role struct {
	Served     bool         // its multicast goes to the sockets
	AutoRP     bool         // Auto-RP goes to the priority sockets, not to those for data
	NoPriority bool         // the kernel gets what the priority sockets would
	HostGroups []netip.Addr // these go to the kernel all the same; sorted
}

// Steer gives a VLAN its role. If not all host groups fit, the others are in effect.
func (a *Attachment) Steer(vlan VLAN, role Role) error {
	old := a.roles[vlan]
	if old.flags() == role.flags() && slices.Equal(old.HostGroups, role.HostGroups) {
		return nil
	}
	var errs []error
	for _, group := range old.HostGroups {
		if _, stays := slices.BinarySearchFunc(role.HostGroups, group, netip.Addr.Compare); !stays {
			if err := a.objects.HostGroups.Delete(membership(vlan, group)); !errors.Is(err, ebpf.ErrKeyNotExist) {
				errs = append(errs, err)
			}
		}
	}
	var full error
	for _, group := range role.HostGroups {
		if err := a.objects.HostGroups.Put(membership(vlan, group), uint8(0)); errors.Is(err, unix.E2BIG) {
			full = fmt.Errorf("this machine's programs have joined more than %d groups there", a.objects.HostGroups.MaxEntries())
		} else {
			errs = append(errs, err)
		}
	}
	a.roles[vlan] = role
	return errors.Join(append(errs, full, a.objects.Roles.Put(uint32(vlan), role.flags()))...)
}

func (r Role) flags() steerRole {
	return steerRole{Served: bit(r.Served), AutoRp: bit(r.AutoRP), NoPriority: bit(r.NoPriority), HostGroups: bit(len(r.HostGroups) > 0)}
}

func membership(vlan VLAN, group netip.Addr) *steerMembership {
	m := &steerMembership{Vlan: uint32(vlan)}
	copy(m.Group[:], group.AsSlice())
	return m
}

func bit(set bool) uint8 {
	if set {
		return 1
	}
	return 0
}
