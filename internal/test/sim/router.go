package sim

import (
	"net/netip"
	"time"

	"ramify/mfib"
	"ramify/pim"
)

// A Router is a router that can be started, stopped and killed.
type Router struct {
	Name     string
	Config   pim.Config // what Start and Reload apply
	Ports    []*Port    // by interface number
	Loopback netip.Addr
	Anycast  netip.Addr // a second loopback address, which other routers may have too

	Engine  *pim.Router // nil while it is not running
	Table   *mfib.Table
	Signals int // how many data packets have reached the engine

	net      *Network
	reader   *mfib.Reader
	routing  *topology     // the network as its unicast routing believes it to be
	alarm    time.Duration // the earliest wake-up that is posted, or zero
	hung     bool
	bfd      *watcher
	sessions *sessions
}

// A Port is a router's interface. It has the name of its segment.
type Port struct {
	station
	Router *Router
	Cost   uint32 // of sending out of it, for unicast routing
	Up     bool
	// Blocked is a switch port that has carrier and passes nothing. Deaf passes no PIM to the router.
	Blocked, Deaf bool
	iface         mfib.Iface
	lease         time.Time
}

const (
	tableSize      = 4096
	mtu            = 1500
	loopbackSubnet = 0xff00
)

// AddRouter adds a router that is not yet running.
func (n *Network) AddRouter(name string, segments ...*Segment) *Router {
	r := &Router{Name: name, net: n, Loopback: n.Addr(loopbackSubnet, len(n.Routers)+1)}
	n.Routers = append(n.Routers, r)
	for _, s := range segments {
		r.Attach(s)
	}
	return r
}

// Attach gives a router that is not yet running an interface.
func (r *Router) Attach(s *Segment) *Port {
	p := &Port{station: s.nextStation(), Router: r, Cost: 10, Up: true, iface: mfib.Iface(len(r.Ports))}
	r.Ports, s.Ports = append(r.Ports, p), append(s.Ports, p)
	r.Config.Interfaces = append(r.Config.Interfaces, pim.Interface{Name: s.Name})
	return p
}

// On returns the router's port on a segment, or nil.
func (r *Router) On(s *Segment) *Port {
	for _, p := range r.Ports {
		if p.Segment == s {
			return p
		}
	}
	return nil
}

// Start starts every router, with unicast routing already converged.
func (n *Network) Start() {
	for _, r := range n.Routers {
		r.boot()
	}
	routing := n.survey()
	for _, r := range n.Routers {
		r.routing = routing
		r.bringUp()
	}
}

// Start starts a router with no state.
func (r *Router) Start() {
	r.boot()
	r.routing = r.net.survey()
	r.bringUp()
}

func (r *Router) boot() {
	r.Table = must(mfib.New(tableSize))
	r.reader = must(r.Table.NewReader())
	r.bfd, r.sessions = newWatcher(r), &sessions{r, map[netip.Addr]*end{}}
	r.Engine = pim.New(r.net.clock(), pim.Env{
		Table:   r.Table,
		Seed:    r.net.Rand.Uint64(),
		Route:   func(a netip.Addr) pim.Route { return r.routing.route(r, a) },
		Send:    r.send,
		Forward: r.transmit,
		Lease:   func(on mfib.Iface, until time.Time) { r.Ports[on].lease = until },
		Watch:   r.bfd.watch,
		Peers:   r.sessions,
		Budget:  r.net.Budget,
	})
	r.hung = false
	for _, p := range r.Ports {
		p.lease = time.Time{}
	}
}

func (r *Router) bringUp() {
	r.Reload()
	for _, p := range r.Ports {
		p.SetUp(p.Up)
	}
}

// Reload applies Config.
func (r *Router) Reload() {
	r.drive(func(now time.Time) {
		if err := r.Engine.Configure(now, r.Config); err != nil {
			panic(err)
		}
	})
}

// Kill ends a router without a word.
func (r *Router) Kill() { r.Engine = nil }

// Hang stops a router's engine, or lets it go on. Its table forwards meanwhile, and
// what is sent to it is lost.
func (r *Router) Hang(hung bool) {
	r.hung = hung
	r.drive(func(now time.Time) { r.Engine.Advance(now) })
}

// leased reports whether the engine's last Hello still holds on the port.
func (p *Port) leased() bool { return p.lease.IsZero() || p.Segment.net.clock().Before(p.lease) }

// Stop ends a router with a goodbye.
func (r *Router) Stop() {
	r.drive(func(now time.Time) { r.Engine.Shutdown(now) })
	r.Kill()
}

// Resign begins a planned stop, which ends as soon as the router has handed over.
func (r *Router) Resign() {
	r.drive(func(now time.Time) { r.Engine.Resign(now) })
	var look func()
	look = func() {
		if r.Engine != nil && !r.Engine.Resigned() {
			r.net.after(time.Millisecond, look)
		} else {
			r.Stop()
		}
	}
	look()
}

// SetUp plugs a port in or pulls it out. Unicast routing follows on Reroute.
func (p *Port) SetUp(up bool) {
	p.Up = up
	link := pim.Link{Up: up, MTU: mtu, Addresses: []netip.Prefix{netip.PrefixFrom(p.Addr, p.Segment.Subnet.Bits())}}
	if p.Primary != p.Addr {
		link.Addresses = append(link.Addresses, netip.PrefixFrom(p.Primary, 64))
	}
	p.Router.drive(func(now time.Time) { p.Router.Engine.SetLink(now, p.iface, link) })
}

// Live reports whether the port is up on a running router.
func (p *Port) Live() bool { return p.Up && p.Router.Engine != nil }

func (p *Port) receive(packet pim.Packet) {
	if packet.Iface = p.iface; p.Up && !p.Blocked && (!p.Deaf || packet.Protocol != pim.PIM) {
		p.Router.receive(packet)
	}
}

func (r *Router) receive(p pim.Packet) { r.drive(func(now time.Time) { r.Engine.Receive(now, p) }) }

// drive gives a running engine an input, and keeps its next deadline posted.
func (r *Router) drive(input func(now time.Time)) {
	if r.Engine == nil || r.hung {
		return
	}
	input(r.net.clock())
	deadline, ok := r.Engine.Deadline()
	at := deadline.Sub(epoch)
	if r.net.Budget > 0 && at <= r.net.now {
		at = r.net.now + turn
	}
	if !ok || r.alarm != 0 && r.alarm <= at {
		return
	}
	r.alarm = at
	r.net.after(at-r.net.now, func() {
		if r.alarm == at {
			r.alarm = 0
			r.drive(func(now time.Time) { r.Engine.Advance(now) })
		}
	})
}

// must is for calls that fail only if the simulator is wrong.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
