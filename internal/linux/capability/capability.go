// Package capability knows which of root's powers the router needs.
package capability

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// A Set has a bit for each capability.
type Set uint64

// Effective returns the capabilities of the calling thread.
func Effective() (Set, error) {
	var halves [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &halves[0]); err != nil {
		return 0, fmt.Errorf("reading this process's capabilities: %w", err)
	}
	return Set(halves[1].Effective)<<32 | Set(halves[0].Effective), nil
}

// Has reports whether the set holds one of the unix.CAP constants.
func (s Set) Has(capability int) bool { return s>>capability&1 != 0 }

// Missing names what the router needs and the set lacks. CAP_IPC_LOCK is never
// among them, since a high enough limit on locked memory serves as well.
func (s Set) Missing() (names []string) {
	if !s.Has(unix.CAP_NET_ADMIN) {
		names = append(names, "CAP_NET_ADMIN")
	}
	if !s.Has(unix.CAP_NET_RAW) {
		names = append(names, "CAP_NET_RAW")
	}
	switch {
	case s.Has(unix.CAP_SYS_ADMIN): // it stands for both
	case !s.Has(unix.CAP_BPF):
		names = append(names, "CAP_BPF")
	case !s.Has(unix.CAP_PERFMON): // without it the verifier allows no header of variable length
		names = append(names, "CAP_PERFMON")
	}
	return names
}
