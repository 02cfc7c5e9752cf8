package dataplane

import (
	"context"
	"errors"
	"net/netip"
	"sync/atomic"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
)

// A TraceFilter chooses the packets of a Trace. A field that is zero passes all.
type TraceFilter struct {
	Sources, Groups netip.Prefix
	Ifaces          mfib.Set // on which they arrive
}

// An Origin is the way that a traced packet came.
type Origin uint8

// The origins.
const (
	Data     Origin = iota // off a link, to a worker
	Punted                 // off a link, past the workers, to Options.Punt
	Injected               // from Plane.Forward; its Iface is where it goes
)

// A Traced is a packet and all that became of it.
type Traced struct {
	At     time.Time
	Origin Origin
	Iface  mfib.Iface
	Frame  []byte      // as it came, without a VLAN tag
	Route  mfib.Key    // zero if none was found, or looked for
	Signal mfib.Signal // that was raised
	Copies []TracedCopy
	Drops  []TracedDrop
	Missed uint64 // packets that were left out before this one, as the reader was behind
}

// A TracedCopy is a frame as it was handed to a device.
type TracedCopy struct {
	Iface mfib.Iface
	Frame []byte
}

// A TracedDrop is the loss of a packet, or of a copy.
type TracedDrop struct {
	Iface mfib.Iface
	Why   Drop
}

// A Trace follows some packets. While one is open, workers take their general
// path for every copy, and allocate for each traced packet.
type Trace struct {
	plane   *Plane
	filter  TraceFilter
	wanted  atomic.Int64 // that have yet to be chosen
	unread  int
	waiting atomic.Int64 // bytes in packets
	missed  atomic.Uint64
	packets chan *Traced
}

const traceMemory = 64 << 20

// Trace starts to follow the next count packets that pass a filter.
func (p *Plane) Trace(filter TraceFilter, count int) (*Trace, error) {
	t := &Trace{plane: p, filter: filter, unread: count, packets: make(chan *Traced, count)}
	t.wanted.Store(int64(count))
	if !p.trace.CompareAndSwap(nil, t) {
		return nil, errors.New("another trace is running; let it end first")
	}
	p.replan()
	return t, nil
}

// Next waits for a packet. It returns nil after the last, or once ctx has ended.
// It may be called from another goroutine than the Plane's.
func (t *Trace) Next(ctx context.Context) *Traced {
	if t.unread == 0 {
		return nil
	}
	select {
	case p := <-t.packets:
		t.unread--
		t.waiting.Add(-p.size())
		return p
	case <-ctx.Done():
		return nil
	}
}

// Close returns the workers to full speed.
func (t *Trace) Close() {
	if t.plane.trace.CompareAndSwap(t, nil) {
		t.plane.replan()
	}
}

// choose decides whether to follow a frame. If so, report must follow.
func (t *Trace) choose(origin Origin, iface mfib.Iface, frame []byte) *Traced {
	if t.wanted.Load() <= 0 || !t.filter.passes(origin, iface, frame) {
		return nil
	}
	if t.waiting.Load() > traceMemory {
		t.missed.Add(1)
		return nil
	}
	if t.wanted.Add(-1) < 0 {
		return nil
	}
	return &Traced{At: time.Now(), Origin: origin, Iface: iface, Frame: append([]byte(nil), frame...), Missed: t.missed.Swap(0)}
}

func (t *Trace) report(p *Traced) {
	t.waiting.Add(p.size())
	t.packets <- p // there is room for all
}

func (p *Traced) size() int64 {
	n := len(p.Frame)
	for _, c := range p.Copies {
		n += len(c.Frame)
	}
	return int64(n)
}

func (f *TraceFilter) passes(origin Origin, iface mfib.Iface, frame []byte) bool {
	if !f.Ifaces.Empty() && origin == Injected {
		return false
	}
	var source, group netip.Addr
	switch packet := frame[min(etherLen, len(frame)):]; {
	case len(packet) >= ipv6Len && be.Uint16(frame[tagAt:]) == etherIPv6:
		source, group = inet.Addresses(packet, inet.IPv6)
	case len(packet) >= ipv4Len:
		source, group = inet.Addresses(packet, inet.IPv4)
	}
	return f.covers(iface, source, group)
}

func (f *TraceFilter) covers(iface mfib.Iface, source, group netip.Addr) bool {
	return (f.Ifaces.Empty() || f.Ifaces.Has(iface)) && (!f.Sources.IsValid() || f.Sources.Contains(source)) && (!f.Groups.IsValid() || f.Groups.Contains(group))
}
