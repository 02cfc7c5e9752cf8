package dataplane

// BarrierPatience lets a test tell a Barrier that gave up from one that passed.
const BarrierPatience = barrierPatience

// ReceivedBy returns how many packets one worker has taken from the port.
func (port *Port) ReceivedBy(worker int) uint64 { return port.tallies[worker].rxPackets.load() }

// Stall leaves the XDP programs as they are after a time in which the process did not run.
func (p *Plane) Stall() { p.offloader.suspend() }

// Resume is the part of Offload that mends that.
func (p *Plane) Resume() { p.offloader.resume() }

// Behind reports whether XDP would overtake packets from the port.
func (port *Port) Behind() bool { return port.plane.behind(port.iface) }
