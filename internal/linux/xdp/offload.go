package xdp

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/features"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// An Offload is the flows that the programs of some devices forward themselves: the
// maps of offload.h. A flow has a Slot, whose verdict names a Fanout.
type Offload struct {
	spec *ebpf.CollectionSpec
	maps struct {
		Flows4  *ebpf.Map `ebpf:"flows4"`
		Flows6  *ebpf.Map `ebpf:"flows6"`
		Slots   *ebpf.Map `ebpf:"slots"`
		Fanouts *ebpf.Map `ebpf:"fanouts"`
		Limits  *ebpf.Map `ebpf:"limits"`
	}
	mappings [][]byte
	slots    []offloadSlot
	limits   *offloadLimits
	zero     time.Time // of the program's clock, less the most that it lags
}

type (
	// An Input is the number of an interface on which flows arrive.
	Input uint8
	// A Slot is the number of a flow.
	Slot uint32
	// A Fanout is the number of a set of outputs.
	Fanout uint32
)

// LongestOffloaded is the size of the largest packet that the program copies.
const LongestOffloaded = 3400

// DefaultOffloadFlows is the room for flows that is made unless another is asked for.
const DefaultOffloadFlows = 16384

// NewOffload makes room for some flows and fanouts. Nothing is forwarded until both
// KeepAlive and Lease have been called.
func NewOffload(flows, fanouts int) (*Offload, error) {
	if errors.Is(features.HaveProgramHelper(ebpf.XDP, asm.FnXdpGetBuffLen), ebpf.ErrNotSupported) {
		return nil, errors.New("offload needs Linux 5.18; remove that key")
	}
	spec, err := loadOffload()
	if err != nil {
		return nil, err
	}
	for name, entries := range map[string]int{offloadMapFlows4: flows, offloadMapFlows6: flows, offloadMapSlots: flows, offloadMapFanouts: fanouts} {
		spec.Maps[name].MaxEntries = uint32(entries)
	}
	o := &Offload{spec: spec, zero: coarseZero()}
	if err := Load(spec, &o.maps); err != nil {
		return nil, err
	}
	var limits []offloadLimits
	if o.slots, err = share[offloadSlot](o, o.maps.Slots); err == nil {
		limits, err = share[offloadLimits](o, o.maps.Limits)
	}
	if err != nil {
		return nil, errors.Join(err, o.Close())
	}
	o.limits = &limits[0]
	return o, nil
}

// share brings an array into this process's memory.
func share[T offloadSlot | offloadLimits](o *Offload, array *ebpf.Map) ([]T, error) {
	b, err := unix.Mmap(array.FD(), 0, int(array.MaxEntries())*int(array.ValueSize()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("mapping the offloaded flows: %w", err)
	}
	o.mappings = append(o.mappings, b)
	return unsafe.Slice((*T)(unsafe.Pointer(&b[0])), array.MaxEntries()), nil
}

// coarseZero errs on the late side, by a tick of the coarse clock.
func coarseZero() time.Time {
	var now, step unix.Timespec
	_ = unix.ClockGetres(unix.CLOCK_MONOTONIC_COARSE, &step) // neither can fail
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	return time.Now().Add(time.Duration(step.Nano() - now.Nano()))
}

// KeepAlive and Lease each end all forwarding at some time, unless they are called again.
func (o *Offload) KeepAlive(until time.Time) { atomic.StoreUint64(&o.limits.Alive, o.onClock(until)) }

// Prolong is KeepAlive if the last such time has yet to come, which it reports. Any
// goroutine may call it.
func (o *Offload) Prolong(until time.Time) bool {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC_COARSE, &now) // which cannot fail
	last := atomic.LoadUint64(&o.limits.Alive)
	return uint64(now.Nano()) < last && atomic.CompareAndSwapUint64(&o.limits.Alive, last, o.onClock(until))
}

// Lease takes the zero Time for no limit.
func (o *Offload) Lease(until time.Time) { atomic.StoreUint64(&o.limits.Leased, o.onClock(until)) }

func (o *Offload) onClock(t time.Time) uint64 {
	if t.IsZero() {
		return math.MaxUint64
	}
	return uint64(max(t.Sub(o.zero), 0))
}

// A Flow is the packets from a source to a group that arrive in one way.
type Flow struct {
	Source, Group netip.Addr
	Input         Input
	TTL           uint8
}

func (f Flow) key4() *offloadFlow4 {
	k := &offloadFlow4{Source: f.Source.As4(), Group: f.Group.As4()}
	k.Way.Input, k.Way.Ttl = uint16(f.Input), f.TTL
	return k
}

func (f Flow) key6() *offloadFlow6 {
	k := &offloadFlow6{Source: f.Source.As16(), Group: f.Group.As16()}
	k.Way.Input, k.Way.Ttl = uint16(f.Input), f.TTL
	return k
}

// Add has a flow follow the verdict of a slot.
func (o *Offload) Add(f Flow, s Slot) error {
	if f.Group.Is4() {
		return o.maps.Flows4.Put(f.key4(), uint32(s))
	}
	return o.maps.Flows6.Put(f.key6(), uint32(s))
}

// Remove undoes Add.
func (o *Offload) Remove(f Flow) error {
	if f.Group.Is4() {
		return o.maps.Flows4.Delete(f.key4())
	}
	return o.maps.Flows6.Delete(f.key6())
}

// Forward sends a slot's packets of up to some length to a fanout, and longer ones to
// the sockets. With a length of zero that is all of them.
func (o *Offload) Forward(s Slot, to Fanout, longest int) {
	atomic.StoreUint64(&o.slots[s].Verdict, uint64(to)<<32|uint64(min(longest, LongestOffloaded)))
}

// Counts are what a slot has forwarded, for all the flows that have had it.
type Counts struct {
	Packets, Bytes    uint64 // of IP
	Trailers, Padding uint64 // bytes behind the packets, as they came and as they left
	Checksums         uint64 // that were finished
}

// Since returns what a slot has forwarded beyond an earlier reading, which it updates.
func (o *Offload) Since(s Slot, seen *Counts) Counts {
	slot, was, load := &o.slots[s], *seen, atomic.LoadUint64
	if load(&slot.Packets) == was.Packets { // which the program counts last
		return Counts{}
	}
	*seen = Counts{load(&slot.Packets), load(&slot.Bytes), load(&slot.Trailers), load(&slot.Padding), load(&slot.Checksums)}
	return Counts{seen.Packets - was.Packets, seen.Bytes - was.Bytes, seen.Trailers - was.Trailers, seen.Padding - was.Padding, seen.Checksums - was.Checksums}
}

// An Output is a device that has a Steering of this Offload's.
type Output struct {
	Index    int
	Steering *Steering
}

// Prepare gathers some devices of the calling thread's network namespace. Any goroutine
// must then call install, which makes them a fanout. That waits for the kernel's readers.
func (o *Offload) Prepare(as Fanout, outputs []Output) (install func() error, err error) {
	spec := o.spec.Maps[offloadMapFanouts].InnerMap.Copy()
	spec.MaxEntries = uint32(len(outputs)) // a broadcast visits every entry
	devices, err := ebpf.NewMap(spec)
	for i := 0; i < len(outputs) && err == nil; i++ {
		err = devices.Put(uint32(i), [2]uint32{uint32(outputs[i].Index), uint32(outputs[i].Steering.egress.Program.FD())})
	}
	if err != nil {
		return nil, errors.Join(err, devices.Close())
	}
	return func() error { return errors.Join(o.maps.Fanouts.Put(uint32(as), devices), devices.Close()) }, nil
}

// An egress is what a device does to the copies that leave it.
type egress struct {
	Program *ebpf.Program  `ebpf:"egress"`
	MAC     *ebpf.Variable `ebpf:"own_mac"`
}

// LoadSteering is that function for a program which uses the Offload. Any goroutine may call it.
func (o *Offload) LoadSteering() (*Steering, error) {
	var objects struct {
		Steer  steerObjects
		Egress egress
	}
	m := &o.maps
	if err := loadSharing(o.spec.Copy(), &objects, map[string]*ebpf.Map{
		offloadMapFlows4: m.Flows4, offloadMapFlows6: m.Flows6, offloadMapSlots: m.Slots, offloadMapFanouts: m.Fanouts, offloadMapLimits: m.Limits,
	}); err != nil {
		return nil, err
	}
	return &Steering{objects: objects.Steer, egress: objects.Egress, roles: map[VLAN]Role{}}, nil
}

// SetMAC gives the source of the copies that the programs of an Offload send on the device.
func (s *Steering) SetMAC(mac inet.MAC) error {
	if s.egress.MAC == nil {
		return nil
	}
	return s.egress.MAC.Set(mac)
}

// Close ends all forwarding.
func (o *Offload) Close() (err error) {
	if o.limits != nil {
		o.Lease(o.zero)
	}
	for _, b := range o.mappings {
		err = errors.Join(err, unix.Munmap(b))
	}
	m := &o.maps
	return errors.Join(err, m.Flows4.Close(), m.Flows6.Close(), m.Slots.Close(), m.Fanouts.Close(), m.Limits.Close())
}
