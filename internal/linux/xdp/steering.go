package xdp

//go:generate go tool bpf2go -target bpfel steer steer.c
//go:generate go tool bpf2go -target bpfel offload steer.c -- -DOFFLOAD

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// A Steering is the router's program for one device. It takes no frame until
// Steer has given a VLAN a role.
type Steering struct {
	objects steerObjects
	roles   map[VLAN]Role
	egress  egress // zero without an Offload
}

// LoadSteering loads the program. Attach puts it on a device.
func LoadSteering() (*Steering, error) {
	s := &Steering{roles: map[VLAN]Role{}}
	spec, err := loadSteer()
	if err == nil {
		err = Load(spec, &s.objects)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Program returns the program. Its sockets need Priority receivers.
func (s *Steering) Program() Program {
	return Program{Code: s.objects.Ramify, Data: s.objects.Data, Priority: s.objects.Priority, Splits: s.objects.Splits}
}

// Unserved returns how many frames arrived on a queue that has no socket.
func (s *Steering) Unserved() (uint64, error) {
	var perCPU []uint64
	err := s.objects.Unserved.Lookup(uint32(0), &perCPU)
	var sum uint64
	for _, n := range perCPU {
		sum += n
	}
	return sum, err
}

// Close unloads the program. Should a driver refuse to let go of it, it passes
// everything from now on. A second call does nothing.
func (s *Steering) Close() error {
	var errs []error
	for vlan := range s.roles {
		errs = append(errs, s.Steer(vlan, Role{}))
	}
	return errors.Join(append(errs, s.objects.Close(), s.egress.Program.Close())...)
}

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
	HostGroups []netip.Addr // these go to the kernel all the same
	HostMACs   []inet.MAC   // and so do the frames to these
	Shared     bool         // and so does all its data

	Offload bool  // the program forwards those of its flows that an Offload has
	Input   Input // their number there
	Virtual bool  // it finishes their UDP checksums
}

// Steer gives a VLAN its role. If the host's groups do not all fit, it is Shared.
func (s *Steering) Steer(vlan VLAN, role Role) error {
	old := s.roles[vlan]
	if old.flags() == role.flags() && slices.Equal(old.HostGroups, role.HostGroups) && slices.Equal(old.HostMACs, role.HostMACs) {
		return nil
	}
	var errs []error
	flags, wanted := role.flags(), role.memberships(vlan)
	for m := range old.memberships(vlan) {
		if !wanted[m] {
			if err := s.objects.HostGroups.Delete(&m); !errors.Is(err, ebpf.ErrKeyNotExist) {
				errs = append(errs, err)
			}
		}
	}
	for m := range wanted {
		if err := s.objects.HostGroups.Put(&m, uint8(0)); errors.Is(err, unix.E2BIG) {
			flags.Shared = 1
		} else {
			errs = append(errs, err)
		}
	}
	s.roles[vlan] = role
	return errors.Join(append(errs, s.objects.Roles.Put(uint32(vlan), flags))...)
}

func (r Role) flags() steerRole {
	return steerRole{
		Served: bit(r.Served), AutoRp: bit(r.AutoRP), NoPriority: bit(r.NoPriority),
		HostGroups: bit(len(r.HostGroups)+len(r.HostMACs) > 0), Shared: bit(r.Shared),
		Offload: bit(r.Offload), Virtual: bit(r.Virtual), Input: uint8(r.Input),
	}
}

func (r Role) memberships(vlan VLAN) map[steerMembership]bool {
	all := map[steerMembership]bool{}
	add := func(address []byte) {
		m := steerMembership{Vlan: uint32(vlan)}
		copy(m.Group[:], address)
		all[m] = true
	}
	for _, group := range r.HostGroups {
		add(group.AsSlice())
	}
	for _, mac := range r.HostMACs {
		add(mac[:])
	}
	return all
}

func bit(set bool) uint8 {
	if set {
		return 1
	}
	return 0
}
