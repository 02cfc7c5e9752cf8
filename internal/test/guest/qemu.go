package guest

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"net/rpc"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/test/labtest"

	"golang.org/x/sys/unix"
)

// kernelOptions keep the console to warnings, make a panic end QEMU, and skip
// what is slow under emulation or fails on a busy host.
const kernelOptions = "console=ttyS0 loglevel=5 panic=-1 mitigations=off cryptomgr.notests no_timer_check"

// startQEMU starts the machine in the node's namespace, and returns the number of
// queues of each port. It does not use KVM, so guests behave alike everywhere.
func (g *Guest) startQEMU(program string, m Machine) (queues []int, err error) {
	options, virtio := kernelOptions, ""
	if m.Kernel == Newest {
		// virtio-net has zero-copy only with the DMA API. As a module it gives the device
		// a wrong address for its TX header, and the host drops every frame unless that
		// holds zeros. Without KASLR it is just above 1 GiB, which memmap keeps empty.
		options, virtio = options+" nokaslr memmap=64M$1G", ",disable-legacy=on,iommu_platform=on"
		m.MemoryMB = max(m.MemoryMB, 1280)
	}
	cmd := exec.Command(program,
		"-accel", "tcg", "-smp", fmt.Sprint(cmp.Or(m.CPUs, 1)), "-m", fmt.Sprint(cmp.Or(m.MemoryMB, 512)),
		"-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-serial", "stdio",
		"-kernel", g.image.kernelFile(), "-initrd", g.image.initramfs, "-append", options)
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

	if g.monitor, theirs, err = socketPair(); err != nil {
		ours.Close()
		return nil, err
	}
	defer theirs.Close()
	go io.Copy(io.Discard, g.monitor) //nolint:errcheck // it ends with the line
	add("-chardev socket,id=monitor,fd=%s -mon monitor", pass(theirs))
	if m.Kernel == Newest {
		add("-machine q35")
	}

	for i, p := range g.Node.Ports {
		taps, err := p.Tap()
		if err != nil {
			ours.Close()
			return nil, err
		}
		queues = append(queues, len(taps))
		add("-netdev tap,id=n%d,fds=%s", i, pass(taps...))
		if m.NIC == IGB { // its virtual functions need a bus of their own
			add("-device pcie-root-port,id=p%d,chassis=%[1]d -device igb,bus=p%[1]d,netdev=n%[1]d,mac=%[2]s,romfile=", i, net.HardwareAddr(p.MAC[:]))
			continue
		}
		// Each ring has an interrupt, as have the control queue and the configuration.
		add("-device virtio-net-pci,netdev=n%d,mac=%s,romfile=,mq=on,vectors=%d%s", i, net.HardwareAddr(p.MAC[:]), 2*len(taps)+2, virtio)
	}
	if g.qemu, err = g.Node.Start(cmd); err != nil {
		ours.Close()
		return nil, err
	}
	g.agent = rpc.NewClient(ours)
	return queues, nil
}

// SetCarrier plugs or pulls the cable of one of the guest's ports, and waits until
// its kernel has noticed.
func (g *Guest) SetCarrier(t testing.TB, p *lab.Port, on bool) {
	t.Helper()
	_, err := fmt.Fprintf(g.monitor, "set_link n%d %s\n", slices.Index(g.Node.Ports, p), map[bool]string{true: "on", false: "off"}[on])
	labtest.Check(t, err)
	Await(t, "the carrier of "+p.Link.Name, func() bool { return strings.Contains(g.Run(t, "ip", "link", "show", p.Link.Name), "LOWER_UP") == on })
}

func socketPair() (a, b *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	return os.NewFile(uintptr(fds[0]), "agent"), os.NewFile(uintptr(fds[1]), "agent"), nil
}
