package guest

import (
	"cmp"
	"fmt"
	"net"
	"net/rpc"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"
)

// kernelOptions keep the console to warnings, make a panic end QEMU, and skip
// what is slow under emulation or fails on a busy host.
const kernelOptions = "console=ttyS0 loglevel=5 panic=-1 mitigations=off cryptomgr.notests no_timer_check"

// startQEMU starts the machine in the node's namespace, and returns the number of
// queues of each port. It does not use KVM, so guests behave alike everywhere.
func (g *Guest) startQEMU(program string, m Machine) (queues []int, err error) {
	cmd := exec.Command(program,
		"-accel", "tcg", "-smp", fmt.Sprint(cmp.Or(m.CPUs, 1)), "-m", fmt.Sprint(cmp.Or(m.MemoryMB, 512)),
		"-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-serial", "stdio",
		"-kernel", g.image.kernel(), "-initrd", g.image.initramfs, "-append", kernelOptions)
	add := func(format string, values ...any) {
		cmd.Args = append(cmd.Args, strings.Fields(fmt.Sprintf(format, values...))...)
	}
	pass := func(files ...*os.File) string {
		var numbers []string
		for _, file := range files {
			numbers = append(numbers, fmt.Sprint(3+len(cmd.ExtraFiles)))
			cmd.ExtraFiles = append(cmd.ExtraFiles, file)
		}
		return strings.Join(numbers, ":")
	}

	ours, theirs, err := socketPair()
	if err != nil {
		return nil, err
	}
	defer theirs.Close() // so that QEMU's end is the end of the line
	add("-chardev socket,id=agent,fd=%s -device virtio-serial-pci,max_ports=2 -device virtserialport,chardev=agent", pass(theirs))

	for i, p := range g.Node.Ports {
		taps, err := p.Tap()
		if err != nil {
			ours.Close()
			return nil, err
		}
		queues = append(queues, len(taps))
		add("-netdev tap,id=n%d,fds=%s", i, pass(taps...))
		// Each ring has an interrupt, as have the control queue and the configuration.
		add("-device virtio-net-pci,netdev=n%d,mac=%s,romfile=,mq=on,vectors=%d", i, net.HardwareAddr(p.MAC[:]), 2*len(taps)+2)
	}
	if g.qemu, err = g.Node.Start(cmd); err != nil {
		ours.Close()
		return nil, err
	}
	g.agent = rpc.NewClient(ours)
	return queues, nil
}

func socketPair() (a, b *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	return os.NewFile(uintptr(fds[0]), "agent"), os.NewFile(uintptr(fds[1]), "agent"), nil
}
