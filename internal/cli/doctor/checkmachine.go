package doctor

import (
	"fmt"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"ramify/dataplane"
	"ramify/internal/linux/xdp"
)

var (
	oldestKernel = []int{5, 9}  // the first that attaches XDP by a BPF link
	memcgKernel  = []int{5, 11} // the first that does not count BPF maps as locked memory
	mergeKernel  = []int{6, 2}  // the first that tells a packet socket how to split UDP
	jumboKernel  = []int{6, 6}  // the first whose AF_XDP takes a packet in several frames
)

func (m machine) olderThan(kernel []int) bool {
	version := make([]int, 2)
	_, err := fmt.Sscanf(m.release, "%d.%d", &version[0], &version[1])
	return err == nil && slices.Compare(version, kernel) < 0
}

func (e *exam) checkKernel() {
	e.check = Kernel
	const another = "apt install linux-image-" + runtime.GOARCH
	if e.olderThan(oldestKernel) {
		e.report(Error, another, "Linux %s is too old; boot %d.%d or later", e.release, oldestKernel[0], oldestKernel[1])
	}
	if e.noAFXDP {
		e.report(Error, another, "Linux %s has no AF_XDP; boot a kernel built with CONFIG_XDP_SOCKETS", e.release)
	}
	if e.noBPF {
		e.report(Error, another, "Linux %s has no bpf system call; boot a kernel built with CONFIG_BPF_SYSCALL", e.release)
	}
	if e.jitOff {
		e.report(Warning, "sysctl -w net.core.bpf_jit_enable=1", "the BPF compiler is off, so XDP is interpreted for every frame")
	}
	e.pass("Linux %s has BPF and AF_XDP", e.release)
}

func (e *exam) checkPrivileges() {
	e.check = Privileges
	if missing := e.capabilities.Missing(); len(missing) > 0 {
		e.report(Error, "sudo ramify doctor", "this user lacks %s; root and the service have what it takes",
			strings.Join(missing, ", "))
	}
	e.pass("this user may attach XDP programs and open raw sockets")
}

func (e *exam) checkLockedMemory() {
	e.check = LockedMemory
	// A queue that is refused zero-copy is opened again, before the kernel has
	// let go of its first frames.
	var need, retried uint64
	for _, d := range e.devices {
		if d.usable() && d.trunk == "" && d.bySockets() == "" {
			queue, _ := e.footprint(d)
			need, retried = need+uint64(d.rx)*queue, retried+queue
		}
	}
	const mapsOfADevice = 256 << 10
	maps := uint64(len(e.devices)) * mapsOfADevice
	switch {
	case e.olderThan(memcgKernel) && e.lockCeiling < maps && !e.capabilities.Has(unix.CAP_SYS_RESOURCE):
		e.report(Error, "ulimit -l unlimited", "before Linux 5.11 the XDP programs' maps lock about %s, over this user's limit of %s; root and the service lift it",
			mebibytes(maps), mebibytes(e.lockCeiling))
	case e.capabilities.Has(unix.CAP_IPC_LOCK):
		e.pass("the queues lock %s, which CAP_IPC_LOCK allows", mebibytes(need))
	case e.lockLimit == unix.RLIM_INFINITY:
		e.pass("the queues lock %s, and there is no limit", mebibytes(need))
	case need+retried > e.lockLimit:
		e.report(Error, fmt.Sprint("ulimit -l ", (need+retried)>>10),
			"the queues lock %s, and up to %s while they open, over this user's limit of %s; the service has no limit",
			mebibytes(need), mebibytes(need+retried), mebibytes(e.lockLimit))
	default:
		e.pass("the queues lock %s of the %s allowed", mebibytes(need), mebibytes(e.lockLimit))
	}
}

func (e *exam) checkOpenFiles() {
	const (
		ofTheProcess              = 128 // with the clients of its two servers
		ofADevice, ofAQueue       = 16, 2
		ofADeviceWithoutItsOwnXDP = 8
	)
	need := uint64(ofTheProcess + 4*e.plan.workers())
	for _, d := range e.devices {
		if d.trunk != "" || d.bySockets() != "" {
			need += ofADeviceWithoutItsOwnXDP
		} else if d.usable() {
			need += uint64(ofADevice + ofAQueue*d.rx)
		}
	}
	if e.check = OpenFiles; need > e.fileLimit {
		e.report(Error, fmt.Sprint("ulimit -n ", 2*need), "the router needs up to %d open files, over this user's limit of %d", need, e.fileLimit)
	}
}

// footprint returns what each of a device's queues locks, and the largest packet
// that the router carries there.
func (e *exam) footprint(d device) (locked uint64, mtu int) {
	const inOneFrame = 3826
	carriers := 0
	for _, other := range e.devices {
		if other.trunk == "" {
			carriers++
		}
	}
	link, driverFrames := dataplane.Link{MTU: d.mtu}, 0
	if d.mode() == xdp.ZeroCopy {
		link.XDP, driverFrames = xdp.UseZeroCopy, d.ring*xdp.FramesFor(d.mtu, xdp.ZeroCopy).FrameSize
	}
	bytes, mtu := dataplane.Footprint(link, d.rx, carriers, dataplane.Options{RingSize: e.plan.Dataplane.RingSize})
	if e.olderThan(jumboKernel) {
		mtu = min(mtu, inOneFrame)
	}
	return uint64(bytes/d.rx + driverFrames), mtu
}

func mebibytes(n uint64) string { return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20)) }

func (e *exam) checkNetfilter() {
	const most = 4
	if e.check = Netfilter; len(e.chains) == 0 {
		return
	}
	names := strings.Join(e.chains[:min(len(e.chains), most)], ", ")
	if len(e.chains) > most {
		names += fmt.Sprintf(" and %d more", len(e.chains)-most)
	}
	e.report(Warning, e.edit(), "what Ramify forwards does not pass the filter or NAT rules of %s; to keep streams out, use boundary, source_boundary and ttl_threshold", names)
}
