package xdp

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

// A Program is an XDP program, with those maps of sockets.h that it has. They stay
// their owner's to close.
type Program struct {
	Code           *ebpf.Program
	Data, Priority *ebpf.Map // each queue's socket, and its Priority receiver
	Splits         *ebpf.Map
}

// Load loads a collection into the objects that bpf2go has made for it.
func Load[T any](spec *ebpf.CollectionSpec, objects *T) error {
	return loadSharing(spec, objects, nil)
}

// loadSharing is Load with some maps that exist already.
func loadSharing[T any](spec *ebpf.CollectionSpec, objects *T, shared map[string]*ebpf.Map) error {
	return load(func(flags uint32) error {
		for _, program := range spec.Programs {
			program.Flags = flags
		}
		return spec.LoadAndAssign(objects, &ebpf.CollectionOptions{MapReplacements: shared})
	})
}

// loadPass loads a program that leaves every frame to the kernel.
func loadPass() (program *ebpf.Program, err error) {
	const pass = 2
	err = load(func(flags uint32) (err error) {
		program, err = ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Flags: flags, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, pass), asm.Return()}})
		return err
	})
	return program, err
}

func load(try func(flags uint32) error) error {
	if MapsAreLocked() {
		liftLockLimit()
	}
	// A program that takes frames in pieces leaves the MTU free. That needs Linux 5.18.
	err := try(unix.BPF_F_XDP_HAS_FRAGS)
	if errors.Is(err, unix.EINVAL) {
		err = try(0)
	}
	switch {
	case errors.Is(err, unix.EPERM) && MapsAreLocked():
		return errors.New("not permitted to load the XDP program; run as root, or grant CAP_BPF and CAP_NET_ADMIN and lift the locked-memory limit (ulimit -l unlimited)")
	case errors.Is(err, unix.EPERM):
		return errors.New("not permitted to load the XDP program; run as root or grant CAP_BPF and CAP_NET_ADMIN")
	case err != nil:
		return fmt.Errorf("loading the XDP program: %w", err)
	}
	return nil
}

// MapsAreLocked reports whether this kernel counts BPF maps against the
// locked-memory limit, even for root, as those before 5.11 do.
func MapsAreLocked() bool {
	var name unix.Utsname
	var major, minor int
	_ = unix.Uname(&name) // it cannot fail
	_, err := fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &major, &minor)
	return err == nil && (major < 5 || major == 5 && minor < 11)
}

// liftLockLimit goes as far as it may. If that is not enough, the load says so.
func liftLockLimit() {
	limit := unix.Rlimit{Cur: unix.RLIM_INFINITY, Max: unix.RLIM_INFINITY}
	if unix.Setrlimit(unix.RLIMIT_MEMLOCK, &limit) != nil && unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) == nil {
		_ = unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: limit.Max, Max: limit.Max})
	}
}
