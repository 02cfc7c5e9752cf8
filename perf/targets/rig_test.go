package targets

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ramify/dataplane"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
	"ramify/pim"
	"ramify/ring"
)

var check = labtest.Check

// A load is a router's table and the traffic through it. Packets come in on one
// port, for groups drawn at random, and leave on some of the others.
type load struct {
	family  inet.Family
	groups  int
	copies  int
	size    int // of a frame, with its check sequence; at least what UDP needs
	workers int
	// sources makes the routes (S,G). Otherwise they are (*,G) on a BIDIR tree.
	sources bool
	// spread has neighbouring groups leave on different ports.
	spread bool
	// distinct gives each group a route that no other shares.
	distinct bool
	// remote has the NIC take its turns on another core.
	remote bool
	// bounded is how many prefixes of groups, and of sources, each port's boundary has.
	bounded int
}

const (
	outPorts            = 8
	inIface  mfib.Iface = outPorts
	tree                = 1
)

func portMAC(port int) inet.MAC { return inet.MAC{2, 0xbb, 0, 0, 0, byte(port)} }

// sends reports whether a group has a receiver on a port.
func (l *load) sends(group, port int) bool {
	if l.spread {
		port -= group
	}
	return uint(port)%outPorts < uint(l.copies)
}

// groupAt is where a frame has the last four bytes of its group.
var groupAt = [inet.Families]int{etherLen + 16, etherLen + 36}

// firstGroup is those bytes in labtest.Group(family, 0).
var firstGroup = [inet.Families]uint32{0xef010000, 0x00010000}

func (l *load) address(frame []byte, group int) {
	be.PutUint32(frame[groupAt[l.family]:], firstGroup[l.family]+uint32(group))
}

func (l *load) group(frame []byte) int {
	return int(be.Uint32(frame[groupAt[l.family]:]) - firstGroup[l.family])
}

func (l *load) packet() xdptest.Packet {
	p := xdptest.To(labtest.Group(l.family, 0).String())
	p.Payload = make([]byte, max(l.size-fcsLen-etherLen-l.family.HeaderLen()-udpLen, 0))
	return p
}

// boundary has prefixes that cannot be merged, and that no packet is in.
func (l *load) boundary() (b dataplane.Boundary) {
	for n := range l.bounded {
		b.Groups = append(b.Groups, netip.PrefixFrom(netip.AddrFrom4([4]byte{238, byte(n >> 8), byte(n), 0}), 25))
		b.Sources = append(b.Sources, netip.PrefixFrom(netip.AddrFrom4([4]byte{100, byte(n >> 8), byte(n), 0}), 25))
	}
	return b
}

func (l *load) route(group int) mfib.Route {
	r := mfib.Route{Tree: tree}
	if l.sources {
		r = mfib.Route{Accept: mfib.SetOf(inIface)}
	}
	for port := range outPorts {
		if l.sends(group, port) {
			r.Out = r.Out.With(mfib.Iface(port))
		}
	}
	for bit := 0; l.distinct && group>>bit != 0; bit++ {
		r.Accept = r.Accept.With(mfib.Iface(128 + 2*bit + group>>bit&1)) // where nothing arrives
	}
	return r
}

// A rig is a Plane under a load, which runs only during a lap.
type rig struct {
	load
	tb     testing.TB
	table  *mfib.Table
	source netip.Addr // of the routes
	nics   []*nic
	away   *remote
}

// allowed is the CPUs of this process, read before any thread is pinned.
var allowed = func() (set unix.CPUSet) {
	_ = unix.SchedGetaffinity(0, &set) // with none, cpus skips
	return set
}()

// cpus returns the last n CPUs, from the end.
func cpus(tb testing.TB, n int) (list []int) {
	if allowed.Count() < n {
		tb.Skipf("SKIPPED: this needs %d CPUs", n)
	}
	for cpu := 1023; len(list) < n; cpu-- {
		if allowed.IsSet(cpu) {
			list = append(list, cpu)
		}
	}
	return list
}

func newRig(tb testing.TB, l load) *rig {
	l.groups, l.copies, l.size, l.workers = cmp.Or(l.groups, 1000), cmp.Or(l.copies, 1), cmp.Or(l.size, 64), cmp.Or(l.workers, 1)
	r := &rig{load: l, tb: tb}
	if l.remote {
		r.away = &remote{}
	}
	var err error
	r.table, err = mfib.New(pim.DefaultLimits().Routes + 2) // with the range, and one that comes and goes
	check(tb, err)
	plane, err := dataplane.New(r.table, dataplane.Options{CPUs: cpus(tb, l.workers)})
	check(tb, err)
	tb.Cleanup(func() {
		for _, n := range r.nics {
			close(n.orders)
		}
		check(tb, plane.Close())
		check(tb, r.table.Close())
	})
	r.fillTable()

	queues := make([][]*ring.Device, l.workers) // by worker, then port
	for port := range outPorts + 1 {
		attached, devices, err := plane.AttachMemory(mfib.Iface(port), dataplane.Link{Name: "memory", MAC: portMAC(port), MTU: 1500, Up: true}, l.workers)
		check(tb, err)
		attached.SetBoundary(l.boundary())
		attached.Lease(time.Now().Add(time.Hour)) // as under PIM, so that each batch reads the clock
		for queue, d := range devices {
			worker := (port + queue) % l.workers
			queues[worker] = append(queues[worker], d)
		}
	}
	for worker, devices := range queues {
		n := &nic{
			load: &r.load, in: devices[inIface], outs: devices[:outPorts], away: r.away,
			frame: l.packet().Frame(), random: rand.New(rand.NewPCG(1, uint64(worker))),
			orders: make(chan time.Duration), reports: make(chan lap, 1),
		}
		n.in.Drive(n.turn)
		r.nics = append(r.nics, n)
	}
	return r
}

// fillTable installs the routes of a BIDIR RP with the range behind them, or (S,G).
func (r *rig) fillTable() {
	if r.sources {
		r.source = r.packet().Source
	}
	var everywhere mfib.Set
	for port := range inIface + 1 {
		everywhere = everywhere.With(port)
	}
	r.table.SetTree(tree, mfib.Tree{DF: everywhere})
	check(r.tb, r.table.Set(mfib.Key{Groups: netip.PrefixFrom(labtest.Group(r.family, 0), 8).Masked()}, mfib.Route{Tree: tree}))
	for group := range r.groups {
		check(r.tb, r.table.Set(r.key(group), r.route(group)))
	}
}

func (r *rig) key(group int) mfib.Key { return mfib.GroupKey(r.source, labtest.Group(r.family, group)) }

// run has each worker do a lap.
func (r *rig) run(length time.Duration) (laps []lap) {
	if r.remote {
		defer beside(r.tb, r.away.serve)()
	}
	for _, n := range r.nics {
		n.orders <- length
	}
	for _, n := range r.nics {
		laps = append(laps, <-n.reports)
	}
	for _, l := range laps {
		check(r.tb, l.err)
	}
	return laps
}

// beside repeats a step on a CPU that the first worker does not have, until stop.
func beside(tb testing.TB, step func()) (stop func()) {
	var (
		set      unix.CPUSet
		stopping atomic.Bool
	)
	set.Set(cpus(tb, 2)[1])
	pinned, done := make(chan error), make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // for good: the thread ends with the goroutine
		pinned <- unix.SchedSetaffinity(0, &set)
		for !stopping.Load() {
			step()
		}
	}()
	check(tb, <-pinned)
	return func() { stopping.Store(true); <-done }
}

// A remote runs a NIC's turns on another thread, while the worker spins.
type remote struct {
	job     func()
	waiting atomic.Bool
}

func (r *remote) do(job func()) {
	if r == nil {
		job()
		return
	}
	r.job = job
	for r.waiting.Store(true); r.waiting.Load(); {
		continue
	}
}

func (r *remote) serve() {
	if r.waiting.Load() {
		r.job()
		r.waiting.Store(false)
	}
}
