// Package autorp listens to Cisco's Auto-RP, which exists only in IPv4.
//
// Candidate RPs announce themselves to one group, and mapping agents publish
// their choice to another. Both groups must work before any RP is known, so the
// listener floods them itself. It learns from the mapping agents alone.
//
// All of it belongs to the goroutine that advances the clock.
package autorp

import (
	"cmp"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/learned"
	"ramify/pim/internal/ordered"
	"ramify/pim/internal/recent"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
)

// Each link may bring each kind of message at this rate, after a burst.
const (
	messageRate  = 50
	messageBurst = 100
)

// Config is the listener's settings.
type Config struct {
	Listen bool
	Agents []netip.Prefix // empty for all
	Ignore []netip.Prefix
}

// Env is what the listener needs beyond its tib.Router.
type Env struct {
	Quota *learned.Quota
	// Bounded reports whether a link is closed to a flow, either way.
	Bounded func(l *tib.Link, source, group netip.Addr) bool
	// Transmit sends a packet on a link, unless its TTL is too low for that one.
	Transmit func(l *tib.Link, packet []byte)
	Changed  func() // the Offers may have
}

// A Listener floods Auto-RP and learns from it.
type Listener struct {
	*tib.Router
	env    Env
	config Config
	agents ordered.Map[netip.Addr, *agent]
	floods *recent.Cache[flood]
	limits map[limitKey]*rate.Limiter
}

type agent struct {
	addr netip.Addr
	*learned.Table
}

type limitKey struct {
	iface mfib.Iface
	kind  kind
}

// New returns a listener that is off.
func New(r *tib.Router, env Env) *Listener {
	return &Listener{Router: r, env: env, floods: recent.New[flood](r.Clock, copyWindow), limits: map[limitKey]*rate.Limiter{}}
}

// Configure moves to other settings, and keeps the mappings that they allow.
func (a *Listener) Configure(c Config) {
	a.config = c
	for _, agent := range a.agents.Values() {
		agent.EndFunc(func(t learned.Terms) bool {
			return !c.Listen || !a.trusts(agent.addr) || rpset.AnyCovers(c.Ignore, t.Groups)
		})
	}
}

func (a *Listener) trusts(agent netip.Addr) bool {
	return len(a.config.Agents) == 0 || inet.Covers(a.config.Agents, agent)
}

// Carries reports whether the listener, and so no mode, forwards a group.
func (a *Listener) Carries(group netip.Addr) bool {
	return a.config.Listen && (group == AnnounceGroup || group == DiscoveryGroup)
}

// Offers returns the mappings of every agent.
func (a *Listener) Offers() (offers []rpset.Offer) {
	for _, agent := range a.agents.Values() {
		for l := range agent.All() {
			offers = append(offers, l.Offer(rpset.AutoRP, agent.addr))
		}
	}
	return offers
}

// Receive takes an IP packet for one of the groups that the listener carries.
// It returns an error if that is unreadable, and counts other refusals itself.
func (a *Listener) Receive(l *tib.Link, packet []byte) error {
	d, ok := inet.Parse(packet)
	if !ok || d.Missing > 0 || !d.Source.Is4() {
		return malformed("it is not a whole IPv4 packet")
	}
	m, err := parse(&d)
	switch {
	case err != nil:
		return err
	case m.group != m.kind.group():
		l.Log.Refuse(tib.BadDestination, m.source, "its type of Auto-RP is sent to "+m.kind.group().String())
	case !rpset.Usable(m.source):
		l.Log.Refuse(tib.BadSource, m.source, "Auto-RP needs a routable source")
	case a.env.Bounded(l, m.source, m.group):
		l.Log.Refused[tib.Boundary]++
	case m.kind == mapping && !a.trusts(m.source):
		l.Log.Refuse(tib.NotAllowed, m.source, "it is not among the Auto-RP agents")
	case !a.withinRate(l, m.kind):
		l.Log.Refuse(tib.AutoRPRate, m.source, "Auto-RP comes faster than any network needs")
	default:
		a.accept(l, m, a.floodOf(packet, &d), packet)
	}
	return nil
}

func (a *Listener) withinRate(l *tib.Link, k kind) bool {
	key := limitKey{l.Iface, k}
	if a.limits[key] == nil {
		a.limits[key] = rate.NewLimiter(messageRate, messageBurst)
	}
	return a.limits[key].AllowN(time.Unix(0, int64(a.Clock.Now())), 1)
}

func (a *Listener) accept(l *tib.Link, m *message, f *flood, packet []byte) {
	if path := a.Path(m.source); path.Local || path.Link != l {
		if f.heard = f.heard.With(l.Iface); !f.begun {
			l.Log.Refused[tib.NotRPF]++
		}
		return
	}
	if m.kind == mapping {
		a.learn(m, l.Log)
	}
	a.flood(f, l, m, packet)
}

// learn gives each range of a message the RPs that it names. Ranges that it
// omits last for their holdtime, since an agent may need several messages.
func (a *Listener) learn(m *message, log *tib.LinkLog) {
	var ranges ordered.Map[netip.Prefix, []learned.Terms]
	for _, e := range m.entries {
		t := learned.Terms{Groups: e.groups.Masked(), Mode: rpset.Sparse, RP: e.rp, Holdtime: cmp.Or(m.holdtime, clock.Forever)}
		switch {
		case e.negative:
			t.Mode, t.RP = rpset.Dense, netip.Addr{}
		case e.bidir:
			t.Mode = rpset.Bidir
		}
		switch {
		case !rpset.Routable(t.Groups) || !e.negative && !rpset.Usable(e.rp):
			log.Refused[tib.BadMapping]++
		case !rpset.AnyCovers(a.config.Ignore, t.Groups):
			ranges.Set(t.Groups, append(ranges.Get(t.Groups), t))
		}
	}

	from := cmp.Or(a.agents.Get(m.source), a.newAgent(m.source))
	for _, all := range ranges.Values() {
		if !from.Replace(all[0].Groups, all) {
			log.Refuse(tib.RPLimit, m.source, a.env.Quota.NoRoom(all[0].Groups))
		}
	}
}

// newAgent returns an agent that is among the listener's while it has mappings.
func (a *Listener) newAgent(addr netip.Addr) *agent {
	n := &agent{addr: addr}
	n.Table = learned.NewTable(a.Clock, a.env.Quota, func() {
		if n.Empty() {
			a.agents.Delete(addr)
		} else {
			a.agents.Set(addr, n)
		}
		a.env.Changed()
	})
	return n
}
