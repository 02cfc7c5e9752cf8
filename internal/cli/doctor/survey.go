package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"ramify/internal/linux/capability"
)

// A machine is the facts that the checks judge.
type machine struct {
	release      string // the kernel's
	noAFXDP      bool
	noBPF        bool
	jitOff       bool
	capabilities capability.Set
	lockLimit    uint64 // in bytes
	lockCeiling  uint64 // to which any process may raise that
	fileLimit    uint64 // to which Go raises its own
	cpus         map[int]cpu
	defaultCPU   int // where a worker runs if the plan names none
	devices      []device
	chains       []string // of netfilter, that the kernel would apply to routed multicast
}

// survey gathers the facts. Root holds proc and sys.
func survey(root fs.FS, plan Plan) (m machine, err error) {
	var name unix.Utsname
	var limit, files unix.Rlimit
	if err := errors.Join(unix.Uname(&name), unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit), unix.Getrlimit(unix.RLIMIT_NOFILE, &files)); err != nil {
		return m, fmt.Errorf("asking the kernel for its version and limits: %w", err)
	}
	m.release, m.lockLimit, m.lockCeiling = unix.ByteSliceToString(name.Release[:]), limit.Cur, limit.Max
	m.fileLimit = files.Max
	m.noAFXDP, m.noBPF = lacksAFXDP(), lacksBPF()
	m.jitOff = read(root, "proc/sys/net/core/bpf_jit_enable") == "0"
	if m.capabilities, err = capability.Effective(); err != nil {
		return m, err
	}
	if m.cpus, m.defaultCPU, err = surveyCPUs(root); err != nil {
		return m, err
	}
	m.chains = slices.Concat(nftablesChains(), iptablesChains(root))
	m.devices, err = surveyDevices(root, plan)
	return m, err
}

// lacksAFXDP needs no privilege: only a kernel that has the family refuses with EPERM.
func lacksAFXDP() bool {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err == nil {
		_ = unix.Close(fd) // it was never bound
	}
	return errors.Is(err, unix.EAFNOSUPPORT)
}

func lacksBPF() bool {
	const noSuchCommand = 1 << 20
	_, _, errno := unix.Syscall(unix.SYS_BPF, noSuchCommand, 0, 0)
	return errno == unix.ENOSYS
}

// read returns the value in a file of proc or sys, or "" if this machine has none.
func read(root fs.FS, path string) string {
	text, _ := fs.ReadFile(root, path)
	return strings.TrimSpace(string(text))
}
