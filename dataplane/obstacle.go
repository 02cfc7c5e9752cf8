package dataplane

import (
	"net/netip"

	"ramify/internal/linux/xdp"
	"ramify/mfib"
)

// An obstacle is why a flow stays on the workers. The zero value is none.
type obstacle struct {
	port string // empty unless it lies with one
	text string
}

var (
	unrouted    = obstacle{text: "its route does not send it on"}
	signalled   = obstacle{text: "the control plane needs to see its packets"}
	optioned    = obstacle{text: "each packet of bidir-ump has a verdict of its own"}
	traced      = obstacle{text: "it is being traced"}
	noRoom      = obstacle{text: "the map of flows is full; raise offload_flows"}
	noFanout    = obstacle{text: "the flows have too many different sets of outputs"}
	resting     = obstacle{text: "it has sent nothing lately"}
	severalWays = obstacle{text: "it arrives on several interfaces, or with several TTLs"}
	preparing   = obstacle{text: "its outputs are being prepared"}
	catchingUp  = obstacle{text: "its earlier packets wait for a worker"}
)

// passing reports whether a flow that meets the obstacle should keep its slot.
func (o obstacle) passing() bool {
	return o == obstacle{} || o == severalWays || o == preparing || o == catchingUp
}

func (o obstacle) String() string {
	if o.port == "" {
		return o.text
	}
	return o.port + ": " + o.text
}

// A side is a port as the offloader last saw it. The port itself may be changing, since
// the table is used during Meanwhile.
type side struct {
	port    *Port // nil for none
	name    string
	cache   *cache
	in, out string // why no flow that comes or goes here is offloaded
	output  xdp.Output
	mtu     int

	// A frame that is redirected from a zero-copy queue has no room in front.
	zeroCopy, needsRoom bool

	boundary *boundary
	host     *hostGroups
	shared   bool // the kernel gets all that arrives
}

func (o *offloader) sideOf(port *Port) side {
	s := side{
		port: port, name: port.link.Name, cache: o.caches[port.link.Table], mtu: port.MTU(),
		boundary: port.boundary, host: port.hostGroups(), shared: port.role.Shared,
	}
	k, hasXDP := port.nic.kind.(*xdpKind)
	switch {
	case !hasXDP || k.attachment.Mode == xdp.Generic:
		s.in = "it has no native XDP"
	case !port.link.Up || len(k.sockets) == 0:
		s.in = "it is down"
	case port.link.VLAN != 0:
		s.out = "the kernel cannot tag the copies for a VLAN"
	default:
		s.out, s.output = o.features.Refusal(port.link.Index, k.attachment.Driver), xdp.Output{Index: port.link.Index, Steering: k.steering}
	}
	if hasXDP {
		s.zeroCopy, s.needsRoom = k.attachment.Mode == xdp.ZeroCopy, k.attachment.Driver.Name == "virtio_net"
	}
	if s.in != "" {
		s.out = s.in
	} else if o.lossy.Has(port.iface) {
		s.in = "a neighbor's Hello was overdue in the last minute, perhaps for overload"
	}
	return s
}

// followPorts judges every flow again, after any change of a port or the trace.
func (o *offloader) followPorts() {
	if o == nil {
		return
	}
	var replaced mfib.Set
	o.choosy, o.trace = mfib.Set{}, o.plane.trace.Load()
	for iface := range mfib.Iface(mfib.MaxIfaces) {
		s, was := side{in: "it is absent", out: "it is absent"}, o.sides[iface]
		if port := o.plane.ports[iface]; port != nil {
			s = o.sideOf(port)
		}
		if s.port != was.port || s.output != was.output || s.mtu != was.mtu || s.out != was.out {
			replaced = replaced.With(iface)
		}
		if o.sides[iface] = s; s.out != "" || s.needsRoom || s.boundary != nil || s.host != nil {
			o.choosy = o.choosy.With(iface)
		}
	}
	o.fanouts.forget(replaced)
	o.review(o.flows(func(*flow) bool { return true }))
}

// judge gives the verdict of a worker, if that is only to make copies.
func (c *cache) judge(f xdp.Flow) (m mfib.Match, out mfib.Set, why obstacle) {
	var matches [1]mfib.Match
	var v mfib.Verdict
	iif, in := mfib.Iface(f.Input), &c.sides[f.Input]
	if c.reader.Lookup([]mfib.Flow{mfib.FlowOf(f.Source, f.Group)}, matches[:]); matches[0].Found() {
		c.reader.Judge(matches[0], iif, &v)
	}
	switch {
	case in.in != "":
		why = obstacle{in.name, in.in}
	case v.Open:
		why = optioned
	case !v.Accepted || in.cache != c:
		why = unrouted
	case v.Signal != mfib.Quiet:
		why = signalled
	case v.Out.Empty():
		why = unrouted
	case c.trace != nil && c.trace.filter.covers(iif, f.Source, f.Group):
		why = traced
	case in.shared:
		why = obstacle{in.name, "it receives through the kernel"}
	default:
		why = in.refusal(f)
	}
	for rest := v.Out.Intersect(c.choosy); why == (obstacle{}) && !rest.Empty(); {
		oif, _ := rest.Pop()
		why = c.sides[oif].refusalToSend(f, in)
	}
	return matches[0], v.Out, why
}

func (s *side) refusal(f xdp.Flow) obstacle {
	switch {
	case s.boundary != nil && s.boundary.stops(f.Source, f.Group):
		return obstacle{s.name, "its boundary stops the flow"}
	case s.host != nil && s.host.hasGroup(f.Group):
		return obstacle{s.name, "a program of this machine has joined there"}
	}
	return obstacle{}
}

func (s *side) refusalToSend(f xdp.Flow, from *side) obstacle {
	switch {
	case s.port == nil:
		return obstacle{text: "one of its outputs is absent"}
	case s.out != "":
		return obstacle{s.name, s.out}
	case s.needsRoom && from.zeroCopy:
		return obstacle{s.name, "its driver drops XDP frames from a zero-copy input; give that xdp = \"copy\""}
	case s.boundary != nil && f.TTL <= s.boundary.threshold:
		return obstacle{s.name, "its TTL threshold stops the flow"}
	}
	return s.refusal(f)
}

// OffloadObstacles says why the flows that arrive on the port, and those that leave by
// it, all stay on the workers. Both are empty without [Options.Offload].
func (port *Port) OffloadObstacles() (in, out string) {
	if o := port.plane.offloader; o != nil && port.attached() {
		return o.sides[port.iface].in, o.sides[port.iface].out
	}
	return "", ""
}

// Offloaded reports whether XDP forwards a flow of the port's table, and if not, why. It
// takes a flow that it does not know to arrive on the port. Without [Options.Offload]
// it gives no reason.
func (port *Port) Offloaded(source, group netip.Addr) (offloaded bool, whyNot string) {
	o := port.plane.offloader
	if o == nil || !port.attached() {
		return false, ""
	}
	c := o.sides[port.iface].cache
	if f := c.groups[group][source]; f != nil && f.listed {
		return f.obstacle == obstacle{}, f.obstacle.String()
	}
	const highestTTL = 255
	_, _, why := c.judge(xdp.Flow{Source: source, Group: group, Input: xdp.Input(port.iface), TTL: highestTTL})
	switch {
	case why != obstacle{}:
	case o.full():
		why = noRoom
	default:
		why = resting
	}
	return false, why.String()
}
