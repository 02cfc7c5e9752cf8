package dataplane

import (
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"ramify/mfib"
	"ramify/ring"
)

// Options configure a Plane. The zero value is one adaptive worker.
type Options struct {
	// CPUs get a worker each, and the process's other threads keep off them if
	// there are others. By default one worker shares the last CPU.
	CPUs []int

	BusyPoll bool // never sleep
	RingSize int  // entries of each RX ring, a power of two; by default 256 to 2048, see Expect

	// Offload has the XDP programs forward the flows that need nothing but copies. Call
	// New from a thread in the devices' namespace, and Plane.Offload whenever it is due.
	Offload      bool
	OffloadFlows int // the most that they take; by default 16,384

	// Punt gets each PIM, IGMP and MLD frame, from many goroutines. It must
	// not block or keep the frame.
	Punt func(from mfib.Iface, frame []byte)
	// Event gets what the routes signal, on the same terms. It reports whether
	// it had room.
	Event func(Event) bool
	// TooBig, if set, gets the start of an IPv6 packet that exceeds the MTU of an output, on
	// the same terms. It hears of each flow twice a second at most.
	TooBig func(out mfib.Iface, packet []byte)
	// Reported, if set, is Punt for the IGMP and MLD that this machine's kernel sends.
	Reported func(on mfib.Iface, frame []byte)
	// Waiting, if set, is called again and again while Attach or Update waits for a
	// device that is in use, which can take seconds. It may call Port.Lease.
	Waiting func()
	// Meanwhile, if set, runs the part of a port's change that waits for the kernel, on
	// any goroutine in the device's namespace, and returns when that is done. Until
	// then it may use the table, Forward, Decline, Drain, Barrier and Port.Lease.
	Meanwhile func(work func())
}

// A Plane is a set of workers and the ports that they serve.
type Plane struct {
	options Options
	table   *mfib.Table
	readers map[*mfib.Table][]*mfib.Reader // by worker; those of table are under nil
	workers []*worker
	ports   [mfib.MaxIfaces]*Port
	nics    []*nic
	devices int  // see Expect
	closing bool // the workers have stopped
	trace   atomic.Pointer[Trace]

	leases    leases
	offloader *offloader // nil without Options.Offload

	releaseCPUs func()

	eventBells   []*os.File
	eventRelays  sync.WaitGroup
	controlDrops [mfib.MaxIfaces]controlDrops
}

// New starts the workers. They forward by table, which must outlive the Plane.
func New(table *mfib.Table, options Options) (*Plane, error) {
	named := options.CPUs
	if len(named) == 0 {
		cpu, err := lastCPU()
		if err != nil {
			return nil, err
		}
		options.CPUs = []int{cpu}
	}
	if n := options.RingSize; n < 0 || n&(n-1) != 0 {
		return nil, fmt.Errorf("ring size %d: want a power of two", n)
	}
	if options.Punt == nil {
		options.Punt = func(mfib.Iface, []byte) {}
	}
	if options.Event == nil {
		options.Event = func(Event) bool { return false }
	}
	if options.Reported == nil {
		options.Reported = func(mfib.Iface, []byte) {}
	}
	if options.TooBig == nil {
		options.TooBig = func(mfib.Iface, []byte) {}
	}
	addProcessors(len(options.CPUs))

	p := &Plane{options: options, table: table, releaseCPUs: sync.OnceFunc(reserve(named))}
	readers, err := p.newReaders(table)
	if p.readers = (map[*mfib.Table][]*mfib.Reader{nil: readers}); err == nil && options.Offload {
		p.offloader, err = newOffloader(p)
	}
	if err = errors.Join(err, p.offloader.addTable(nil)); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	for _, cpu := range options.CPUs {
		w, err := p.addWorker()
		if err == nil {
			err = w.start(cpu, options.BusyPoll)
		}
		if err != nil {
			return nil, errors.Join(err, p.Close())
		}
	}
	return p, nil
}

func (p *Plane) newReaders(table *mfib.Table) ([]*mfib.Reader, error) {
	readers := make([]*mfib.Reader, len(p.options.CPUs))
	for i := range readers {
		var err error
		if readers[i], err = table.NewReader(); err != nil {
			return nil, err
		}
	}
	return readers, nil
}

// AddTable lets links name another table than that of New, as those of a VRF do.
func (p *Plane) AddTable(table *mfib.Table) error {
	readers, err := p.newReaders(table)
	if err != nil {
		return err
	}
	p.readers[table] = readers
	return p.offloader.addTable(table)
}

// RemoveTable undoes AddTable. No link may name the table any more.
func (p *Plane) RemoveTable(table *mfib.Table) {
	p.offloader.removeTable(table)
	delete(p.readers, table)
}

func (p *Plane) addWorker() (w *worker, err error) {
	w = &worker{done: make(chan struct{}), events: newRecordRing(eventRingSize), injected: newRecordRing(injectRingSize)}
	w.leases, w.scratch, w.piece = &p.leases, make([]byte, 0, 1<<16), make([]byte, 0, 1<<16)
	w.offers.seed = maphash.MakeSeed()
	if w.eventBell, err = newBell(); err != nil {
		return nil, err
	}
	bell := os.NewFile(uintptr(w.eventBell), "eventfd")
	p.eventBells = append(p.eventBells, bell)
	p.eventRelays.Go(func() { p.relayEvents(w.events, bell) })
	if w.doorbell, err = newBell(); err != nil {
		return nil, err
	}
	p.workers = append(p.workers, w)
	w.nextPlan.Store(p.planFor(len(p.workers) - 1))
	return w, nil
}

func newBell() (fd int, err error) {
	if fd, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		err = fmt.Errorf("making a worker's eventfd: %w", err)
	}
	return fd, err
}

// Close stops the workers and detaches every port. A second call does nothing.
func (p *Plane) Close() error {
	for _, w := range p.workers {
		w.stop()
	}
	p.closing = true
	p.offloader.suspend()
	p.releaseCPUs()
	// Each close waits for the kernel's readers, so wait for them together.
	errs := make([]error, len(p.nics))
	var wg sync.WaitGroup
	for i, n := range p.nics {
		wg.Go(func() {
			for _, port := range n.ports {
				errs[i] = errors.Join(errs[i], port.hostOutput.close(), n.kind.shut(port))
			}
			errs[i] = errors.Join(errs[i], n.kind.close())
		})
	}
	wg.Wait()
	for _, w := range p.workers {
		errs = append(errs, unix.Close(w.doorbell))
	}
	for _, bell := range p.eventBells {
		errs = append(errs, bell.Close())
	}
	p.eventRelays.Wait()
	errs, p.offloader = append(errs, p.offloader.close()), nil
	p.workers, p.eventBells, p.nics = nil, nil, nil
	clear(p.ports[:])
	return errors.Join(errs...)
}

const barrierPatience = 20 * time.Millisecond

// slowly does work that waits for the kernel, and changes nothing that Meanwhile may use.
func (p *Plane) slowly(work func() error) (err error) {
	if p.options.Meanwhile == nil {
		return work()
	}
	p.options.Meanwhile(func() { err = work() })
	return err
}

// Barrier returns when every copy made under the table's earlier contents has
// left its device. An old DF calls it before it sends Pass, so that the link
// never has two forwarders. It gives up on a port that is stalled.
func (p *Plane) Barrier() {
	for table := range p.readers {
		cmp.Or(table, p.table).Sync()
	}
	p.offloader.settle()
	deadline := time.Now().Add(barrierPatience)
	for _, port := range p.ports {
		if port == nil || !port.link.Up {
			continue
		}
		for _, r := range port.nic.relays {
			awaitFence(r.socket.Sent(), deadline)
		}
		for _, s := range port.nic.sockets {
			awaitFence(s.Sent(), deadline)
		}
	}
}

// Drain returns when the workers have judged every packet that the interfaces
// had received. A new DF calls it before it accepts packets there, since the
// old one has forwarded those. It gives up on a worker that is stalled.
func (p *Plane) Drain(ifaces mfib.Set) {
	deadline := time.Now().Add(barrierPatience)
	for iface := range ifaces.All() {
		if port := p.ports[iface]; port != nil {
			if port.nic.feed != nil {
				port.nic.feed.awaitEmpty(deadline)
			}
			for queue, s := range port.nic.sockets {
				fence := s.Received()
				if port.nic.shared != nil { // only a look can tell that its rings are empty
					p.workers[port.nic.owner(queue)].wake()
				}
				awaitFence(fence, deadline)
			}
			if port.hostInput != nil {
				port.hostInput.awaitEmpty(deadline)
				awaitFence(port.hostInput.socket.Received(), deadline)
			}
		}
	}
}

func awaitFence(f ring.Fence, deadline time.Time) {
	for !f.Passed() && time.Now().Before(deadline) {
		time.Sleep(spinTime)
	}
}
