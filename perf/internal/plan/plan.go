// Package plan runs a whole test: streams from some ports, and receivers that join and
// leave on a schedule. It knows what it has sent, so loss is exact.
package plan

import (
	"net/netip"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/internal/packet/inet"
	"ramify/perf/internal/host"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/result"
)

// A Plan is a valid test. Its times count from the start of the streams.
type Plan struct {
	Name           string
	Duration       time.Duration
	Settle, Linger time.Duration // before the streams, and after them
	Ports          []*Port
	Streams        []*Stream
	Receivers      []*Receiver
	Thresholds     result.Thresholds
}

// A Port is one of the tester's.
type Port struct {
	Name, Interface    string
	Addresses, Routers [inet.Families]netip.Addr // its own, and the device's; any may be zero
	Speed              float64                   // in bits a second; zero for the interface's
	Hello              bool
	XDP                xdp.Choice
	CPU, ReceiveCPU    int
}

// A Stream is traffic from one port.
type Stream struct {
	packet.Stream // without Sources it has its port's address
	Name          string
	On            *Port
	Rate          string // as unit.ParseRateOn reads it
	Burst, Count  uint64
	Start, Stop   time.Duration
	RP            netip.Addr // to which it is sent in Registers
}

// A Receiver is a host or a router on one port.
type Receiver struct {
	Name   string
	On     *Port
	Host   host.Config
	Groups packet.Set // all that it ever wants
	Steps  []Step
}

// A Step is what a receiver wants from some time on. One at zero is taken before the Settle.
type Step struct {
	At     time.Duration
	Groups packet.Set
}

// Flight is how long before a leave the last packet that must arrive is sent.
const Flight = 20 * time.Millisecond
