package pim

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/dense"
	"ramify/pim/internal/msdp"
	"ramify/pim/internal/tib"
)

// A Router runs the protocols of both families.
type Router struct {
	env    Env
	epoch  time.Time
	clock  *clock.Clock
	log    *tib.Log
	fib    *tib.FIB
	limits Limits
	mtrace MtraceOptions
	msdp   *msdp.Speaker

	ports      [mfib.MaxIfaces]*port
	routed     *port // counts the messages of no interface
	byName     map[string]*port
	families   [inet.Families]*family
	regions    [inet.Families]*dense.Region
	configured clock.Time
	retired    mfib.Set // the numbers of former ports, which dirty routes may still name

	staticTrees map[pattern]mfib.TreeID
	proxies     []*port // in the order of the configuration

	resigned bool
	offers   clock.Timer // runs while a Resign waits for them

	turnBegan  clock.Time
	firstLapse clock.Time // no lease ends before
}

// New returns a router without interfaces or ranges; Configure gives it some.
func New(now time.Time, env Env) *Router {
	r := &Router{env: env, epoch: now, clock: clock.New(env.Seed), byName: map[string]*port{}, firstLapse: never}
	r.clock.Dirty.Budget = env.Budget
	r.log = tib.NewLog(r.clock, cmp.Or(env.Log, slog.New(slog.DiscardHandler)))
	r.fib = tib.NewFIB(env.Table, r.clock, r.log)
	r.offers.Init(r.clock, func() {})
	r.routed = newPort(r, Routed, "*")
	if env.Now != nil {
		r.clock.Dirty.Late = func() bool { return r.realTime().Sub(r.turnBegan) >= longTurn }
	}
	for f := range r.families {
		r.families[f] = newFamily(r, inet.Family(f))
	}
	r.startMSDP()
	return r
}

// Iface returns an interface's number, which holds while it stays configured.
func (r *Router) Iface(name string) (mfib.Iface, bool) {
	if p := r.byName[name]; p != nil {
		return p.iface, true
	}
	return 0, false
}

// port returns an interface's port, or nil.
func (r *Router) port(iface mfib.Iface) *port {
	if iface >= Routed {
		return r.routed
	}
	return r.ports[iface]
}

// Configure moves the router to a configuration, and leaves alone the state
// that the difference does not touch. After an error nothing has changed.
func (r *Router) Configure(now time.Time, c Config) error {
	names := c.Names()
	if len(names) > mfib.MaxIfaces {
		return fmt.Errorf("%d interfaces are configured; the limit is %d", len(names), mfib.MaxIfaces)
	}
	r.at(now, func() {
		defaults := DefaultLimits()
		r.limits = Limits{
			Routes:    cmp.Or(c.Limits.Routes, defaults.Routes),
			Neighbors: cmp.Or(c.Limits.Neighbors, defaults.Neighbors),
			Groups:    cmp.Or(c.Limits.Groups, defaults.Groups),
			Sources:   cmp.Or(c.Limits.Sources, defaults.Sources),

			HostSources: cmp.Or(c.Limits.HostSources, defaults.HostSources),
		}
		r.limits.Flows = cmp.Or(c.Limits.Flows, (r.limits.Routes+1)/2)
		r.fib.MaxRoutes, r.fib.MaxFlows, r.configured = r.limits.Routes, r.limits.Flows, r.clock.Now()
		c.Sparse.BorderRouters = c.Sparse.BorderRouters || c.border()
		r.configureRegions(&c)
		r.configurePorts(names, c.Interfaces)
		r.configureStatic(c.Routes)
		for _, f := range r.families {
			f.configure(&c)
		}
		r.configureReporting(&c)
		r.mtrace = c.Mtrace
		r.msdp.Configure(c.MSDP.WithDefaults())
	})
	return nil
}

func (r *Router) configurePorts(names []string, interfaces []Interface) {
	for _, p := range r.ports {
		if p != nil && !slices.Contains(names, p.name) {
			p.joins, r.proxies = nil, slices.DeleteFunc(r.proxies, func(other *port) bool { return other == p })
			p.configure(nil)
			r.ports[p.iface], r.retired = nil, r.retired.With(p.iface)
			delete(r.byName, p.name)
		}
	}
	for _, name := range names {
		p := r.byName[name]
		if p == nil {
			p = newPort(r, r.freeIface(name), name)
			r.ports[p.iface], r.byName[name], r.fib.Names[p.iface] = p, p, name
		}
		var settings *Interface
		if i := slices.IndexFunc(interfaces, func(i Interface) bool { return i.Name == name }); i >= 0 {
			settings = new(interfaces[i])
		}
		p.configure(settings)
	}
}

// freeIface returns a number that no port has, and no route.
func (r *Router) freeIface(name string) mfib.Iface {
	if r.env.Iface != nil {
		iface := r.env.Iface(name)
		if r.retired.Has(iface) {
			r.clock.Dirty.Finish()
			r.retired = mfib.Set{}
		}
		return iface
	}
	for {
		if r.clock.Dirty.Empty() {
			r.retired = mfib.Set{}
		}
		for i, p := range r.ports {
			if p == nil && !r.retired.Has(mfib.Iface(i)) {
				return mfib.Iface(i)
			}
		}
		r.clock.Dirty.Finish()
	}
}

// send transmits a packet. Most callers have nothing to do about an error.
func (r *Router) send(p Packet) error {
	if r.env.Transmit != nil {
		return r.env.Transmit(p)
	}
	r.env.Send(p)
	return nil
}

// SetLink reports the state of a configured interface.
func (r *Router) SetLink(now time.Time, iface mfib.Iface, l Link) {
	if p := r.ports[iface]; p != nil {
		r.at(now, func() {
			moved := l.Up && p.state.Up && l.Member != p.state.Member
			p.state = l
			if p.reconcile(); moved {
				p.reintroduce()
			}
		})
	}
}

// RoutesChanged says that Env.Route may now answer otherwise within a prefix.
func (r *Router) RoutesChanged(now time.Time, within netip.Prefix) {
	r.at(now, func() { r.families[inet.FamilyOf(within.Addr())].pathsChanged(within) })
}

// Shutdown stops forwarding and says goodbye, with Prunes and then Hellos of
// holdtime zero, so that the neighbours take over at once. It ends the Router.
func (r *Router) Shutdown(now time.Time) {
	r.Advance(now)
	r.clock.Dirty.Finish()
	r.configureReporting(&Config{})
	r.msdp.Configure(MSDPOptions{})
	for _, f := range r.families {
		f.stop()
	}
	r.fib.SetStatic(nil)
	r.configurePorts(nil, nil)
}
