package dataplane_test

import (
	"bytes"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"ramify/dataplane"
	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	check = labtest.Check
	await = labtest.Await

	udp4, udp6 = xdptest.To("239.129.2.3"), xdptest.To("ff05::1:8002:3")
	udp        = [inet.Families]packet{udp4, udp6}
	allGroups  = [inet.Families]netip.Prefix{netip.MustParsePrefix("224.0.0.0/4"), netip.MustParsePrefix("ff00::/8")}
)

type packet = xdptest.Packet

// patched returns a copy of a frame with other bytes at an offset.
func patched(frame []byte, at int, b ...byte) []byte {
	frame = slices.Clone(frame)
	copy(frame[at:], b)
	return frame
}

// cpus returns a CPU for each of n workers, distinct as far as there are enough.
func cpus(t *testing.T, n int) (list []int) {
	t.Helper()
	var allowed unix.CPUSet
	check(t, unix.SchedGetaffinity(0, &allowed))
	for cpu := 0; len(list) < n; cpu = (cpu + 1) % 1024 {
		if allowed.IsSet(cpu) {
			list = append(list, cpu)
		}
	}
	return list
}

// A router is a Plane and its table, for the length of a test.
type router struct {
	*dataplane.Plane
	t     *testing.T
	table *mfib.Table

	mu    sync.Mutex
	punts []punt
}

type punt struct {
	from  mfib.Iface
	frame []byte
}

func newRouter(t *testing.T, options dataplane.Options) *router {
	t.Helper()
	table, err := mfib.New(64)
	check(t, err)
	r := &router{t: t, table: table}
	if options.Punt == nil {
		options.Punt = r.punt
	}
	r.Plane, err = dataplane.New(table, options)
	check(t, err)
	t.Cleanup(func() {
		check(t, r.Close())
		check(t, table.Close())
	})
	return r
}

func (r *router) punt(from mfib.Iface, frame []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.punts = append(r.punts, punt{from, slices.Clone(frame)})
}

// punted returns how many times a frame was punted from inIface.
func (r *router) punted(frame []byte) (n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range r.punts {
		if p.from == inIface && bytes.Equal(p.frame, frame) {
			n++
		}
	}
	return n
}

// route forwards every group from one interface to others.
func (r *router) route(from mfib.Iface, to ...mfib.Iface) {
	r.t.Helper()
	r.set(mfib.Route{Accept: mfib.SetOf(from), Out: mfib.SetOf(to...)})
}

// set gives every group a route.
func (r *router) set(route mfib.Route) {
	r.t.Helper()
	for _, all := range allGroups {
		check(r.t, r.table.Set(mfib.Key{Groups: all}, route))
	}
}

// A port is a Port with what it was attached as.
type port struct {
	*dataplane.Port
	t    *testing.T
	link dataplane.Link
}

func (p *port) counters() dataplane.Counters {
	p.t.Helper()
	c, err := p.Counters()
	check(p.t, err)
	return c
}

// drops are a port's drop counters that are not zero, by name.
type drops map[string]uint64

func (p *port) drops() drops {
	p.t.Helper()
	named := drops{}
	for why, n := range p.counters().Drops {
		if n > 0 {
			named[dataplane.Drop(why).String()] = n
		}
	}
	return named
}

func (p *port) dropped() (total int) {
	p.t.Helper()
	for _, n := range p.counters().Drops {
		total += int(n)
	}
	return total
}

func (p *port) awaitDrops(want drops) {
	p.t.Helper()
	if lab.Await("drops", func() bool { return maps.Equal(p.drops(), want) }) != nil {
		p.t.Fatalf("%s dropped %v, want %v", p.link.Name, p.drops(), want)
	}
}
