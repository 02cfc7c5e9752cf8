package dataplane

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"ramify/internal/linux/memif"
	"ramify/internal/linux/xdp"
	"ramify/ring"
)

// A memifKind serves shared memory. The workers take its routable multicast, and all else
// crosses a tap, which is the device that the kernel and the ports know.
type memifKind struct {
	*nic
	server *memif.Server
	client *memif.Conn // nil for none
	roles  atomic.Pointer[memifRoles]

	fromKernel *recordRing // to the worker of the first queue
	tapReader  sync.WaitGroup
	tooLong    atomic.Uint64 // frames from the client
	unsent     atomic.Uint64 // frames from the kernel
}

const fromKernelSize = 1 << 20

func (k *memifKind) carries(ifindex int) bool { return k.device.Index == ifindex }
func (*memifKind) mode() (mode, why string)   { return "memif", "" }
func (*memifKind) chosen() XDP                { return xdp.Auto }

func (k *memifKind) choose(choice XDP) error {
	if choice != xdp.Auto {
		return fmt.Errorf("%s: XDP mode %q cannot be had: it is a memif; remove the key xdp", k.device.Name, choice)
	}
	return nil
}

func (k *memifKind) open(port *Port) error {
	if err := port.hearPIM(); err != nil {
		return fmt.Errorf("%s: %w", port.link.Name, err)
	}
	if err := port.openHost(nil); err != nil {
		return err
	}
	port.role.Served = true
	return errors.Join(k.steer(port), k.follow(port.link.carrier()))
}

func (*memifKind) shut(port *Port) error { return port.shutHost() }

func (k *memifKind) steer(*Port) error {
	roles := &memifRoles{byVLAN: map[VLAN]*memifRole{}}
	for _, port := range k.ports {
		if r := port.role; r.Served {
			roles.byVLAN[port.link.VLAN] = &memifRole{r, port, !r.AutoRP && !r.Shared && len(r.HostGroups)+len(r.HostMACs) == 0}
		}
	}
	roles.untagged = roles.byVLAN[0]
	k.roles.Store(roles)
	return nil
}

func (k *memifKind) stale() bool {
	client := k.server.Client()
	defer client.Release()
	return client != k.client
}

func (k *memifKind) follow(device Trunk) error {
	client, rings := k.server.Client(), xdp.FramesFor(device.MTU, xdp.Native)
	if rings.RX, rings.TX = 1, 4*batchSize; rings.Span > 1 {
		rings.TX *= ring.MaxSpan
	}
	if k.device = device; client == k.client && rings == k.rings {
		client.Release()
		return nil
	}
	err := k.close()
	if k.client, k.rings = client, rings; err != nil || client == nil {
		return err
	}
	return k.connect()
}

// connect gives each of the client's queues a socket.
func (k *memifKind) connect() error {
	var sockets []*ring.Socket
	for queue := range max(len(k.client.Readers), len(k.client.Writers)) {
		socket, device, err := ring.NewMemory(k.rings)
		if err != nil {
			return errors.Join(err, closeAll(sockets))
		}
		sockets, k.shared = append(sockets, socket), append(k.shared, k.newQueue(queue, device))
	}
	k.fromKernel = newRecordRing(fromKernelSize)
	k.shared[0].fromKernel = k.fromKernel
	_ = k.server.Tap.SetReadDeadline(time.Time{}) // it fails only on a closed tap, as Read will
	k.tapReader.Go(k.readTap)
	return k.start(sockets, len(k.client.Writers))
}

func (k *memifKind) readTap() {
	owner := k.plane.workers[k.owner(0)]
	for frame := make([]byte, memif.MaxFrame); ; {
		n, err := k.server.Tap.Read(frame)
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, os.ErrClosed) || err != nil && k.server.Tap.Gone():
			return
		case err != nil:
		case !k.fromKernel.fits(n):
			k.unsent.Add(1)
		default:
			copy(k.fromKernel.next(n), frame)
			k.fromKernel.publish()
			owner.wake()
		}
	}
}

func (k *memifKind) collect(port *Port) error {
	k.ports[0].collected[dropNoFrame] += k.tooLong.Swap(0)
	k.ports[0].collected[dropTXFull] += k.unsent.Swap(0)
	return port.collectHost()
}

func (k *memifKind) close() error {
	_ = k.server.Tap.SetReadDeadline(epoch)
	k.tapReader.Wait()
	sockets := k.sockets
	err := k.stop()
	for _, s := range sockets {
		k.countUnsent(s)
	}
	k.client.Release()
	k.client, k.shared = nil, nil
	return errors.Join(err, closeAll(sockets))
}

func closeAll(sockets []*ring.Socket) (err error) {
	for _, s := range sockets {
		err = errors.Join(err, s.Close())
	}
	return err
}
