package port

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"ramify/internal/linux/xdp"
	"ramify/perf/internal/hist"
	"ramify/perf/internal/packet"
)

// A Depth is how much a Meter does for each packet. Each includes those before it.
type Depth uint32

// The depths, as in meter.c.
const (
	Count Depth = iota // packets and bytes
	Order              // flows, and packets that are not the newest of theirs
	Time               // arrival times and latency
)

// A Reading is what has arrived on a port.
type Reading struct {
	Packets, Bytes uint64
	TTL            uint8  // of a recent packet
	Stale          uint64 // duplicated, or overtaken by a later packet of the flow
	Flows          int
	First, Last    time.Time
	Latency        hist.Histogram
}

// A Meter counts what arrives on a port.
type Meter interface {
	// Start counts the packets of a run, from zero.
	Start(packet.Run, Depth) error
	// Resync follows the wall clock, which changes only when somebody sets the time.
	Resync() error
	// Read returns the totals so far.
	Read() (*Reading, error)
}

// An xdpMeter counts in XDP, on the CPU that receives.
type xdpMeter struct {
	bpf      *meterObjects
	settings meterSettings
}

func (p *Port) load(flows int) (*xdpMeter, error) {
	spec, err := loadMeter()
	if err != nil {
		return nil, err
	}
	spec.Maps[meterMapFlows].MaxEntries = uint32(flows)
	objects := new(meterObjects)
	if err := xdp.Load(spec, objects); err != nil {
		return nil, fmt.Errorf("%s: %w", p.Name, err)
	}
	p.bpf = objects
	return &xdpMeter{bpf: objects}, nil
}

// Meter drops all stamped packets that arrive, with up to some number of flows.
func (p *Port) Meter(flows int) (Meter, error) {
	if p.shared != nil {
		p.shared.newest = make([]newest, flows)
		return p.shared, nil
	}
	m, err := p.load(flows)
	if err != nil {
		return nil, err
	}
	return m, p.Attach(xdp.Program{Code: m.bpf.Meter, Splits: m.bpf.Splits})
}

func (m *xdpMeter) Start(run packet.Run, depth Depth) error {
	m.settings = meterSettings{} // nothing counts while the tallies are cleared
	if err := errors.Join(m.Resync(), m.bpf.Tallies.Put(uint32(0), make([]meterTally, ebpf.MustPossibleCPU()))); err != nil {
		return err
	}
	m.settings.Run, m.settings.Depth = uint32(run), uint32(depth)
	return m.Resync()
}

// Resync tells the program how the wall clock stands to the monotonic one.
func (m *xdpMeter) Resync() error {
	narrowest := int64(math.MaxInt64)
	for range 5 { // the thread may be preempted between the clocks
		var monotonic unix.Timespec
		before := time.Now().UnixNano()
		err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &monotonic)
		width := time.Now().UnixNano() - before
		if err != nil {
			return err
		}
		if width < narrowest {
			narrowest, m.settings.Epoch = width, uint64(before+width/2-monotonic.Nano())
		}
	}
	return m.bpf.Settings.Set(m.settings)
}

func (m *xdpMeter) Read() (*Reading, error) {
	var tallies []meterTally
	if err := m.bpf.Tallies.Lookup(uint32(0), &tallies); err != nil {
		return nil, fmt.Errorf("reading the XDP counters: %w", err)
	}
	r := new(Reading)
	for i := range tallies {
		t := &tallies[i]
		r.Packets, r.Bytes, r.TTL = r.Packets+t.Packets, r.Bytes+t.Bytes, max(r.TTL, uint8(t.Ttl))
		r.Stale, r.Flows = r.Stale+t.Stale, r.Flows+int(t.Flows)
		if first := time.Unix(0, int64(t.First)); t.First != 0 && (r.First.IsZero() || first.Before(r.First)) {
			r.First = first
		}
		if last := time.Unix(0, int64(t.Last)); t.Last != 0 && last.After(r.Last) {
			r.Last = last
		}
		r.Latency.Merge(&hist.Histogram{
			Counts: t.Latency, Total: t.Timed, Least: time.Duration(t.Least), Most: time.Duration(t.Most), Sum: float64(t.Sum),
		})
	}
	return r, nil
}

// Steer counts the packets of some groups, and keeps them from the kernel.
func (p *Port) Steer(groups packet.Set) (Meter, error) {
	if p.shared != nil {
		p.shared.groups = groups.Matcher()
		return p.shared, nil
	}
	m, err := p.load(1)
	if err == nil {
		err = m.choose(groups)
	}
	if err != nil {
		return nil, err
	}
	return m, p.Attach(xdp.Program{Code: m.bpf.Steer, Data: m.bpf.Sockets, Splits: m.bpf.Splits})
}

func (m *xdpMeter) choose(groups packet.Set) error {
	for _, p := range groups.Prefixes() {
		key := struct {
			Bits    uint32
			Address [16]byte
		}{uint32(128 - p.Addr().BitLen() + p.Bits()), p.Addr().As16()}
		if err := m.bpf.Groups.Put(key, uint8(1)); err != nil {
			return fmt.Errorf("giving XDP the groups: %w", err)
		}
	}
	return m.Resync()
}
