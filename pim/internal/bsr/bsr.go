// Package bsr is the Bootstrap Router mechanism (RFC 5059) for one family.
//
// Each scope zone runs its own copy. In a zone a router listens, and may also be
// a candidate for BSR or for RP:
//
//	receive.go    which Bootstraps count, and the RP-Set that they give
//	election.go   the state machines
//	announce.go   the elected BSR: from advertisements to a Bootstrap
//	advertise.go  the candidate RP
//	flood.go      sending Bootstraps, to all and to new neighbours
//
// A router stores every Bootstrap that it sends, its own included, by the code
// that stores those of others. So a BSR uses the very set that it announces.
//
// All of it belongs to the goroutine that advances the clock.
package bsr

import (
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/learned"
	"ramify/pim/internal/recent"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
	"ramify/pim/wire"
)

// maxZones bounds the scope zones that other routers can make known.
const maxZones = 64

// Config is a family's settings.
type Config struct {
	Off               bool
	NoUnicast         bool
	Interval          time.Duration // BS_Period; zero for the default
	AdvertiseInterval time.Duration // C_RP_Adv_Period; zero for Interval
	Ignore            []netip.Prefix
	Candidates        []Candidate
	RPs               []CandidateRP
}

// A Candidate is this router as a candidate BSR for one zone.
type Candidate struct {
	Address  netip.Addr
	Zone     netip.Prefix // zero for the groups of no zone
	Priority uint8
	HashMask uint8
	AllowRPs []netip.Prefix // empty for all
}

// A CandidateRP is an RP that this router offers.
type CandidateRP struct {
	Address  netip.Addr
	Groups   []netip.Prefix
	Bidir    bool
	Priority uint8
}

// Env is what the protocol needs beyond its tib.Router.
type Env struct {
	Family  inet.Family
	Quota   *learned.Quota       // for the RP-Sets
	Own     *tib.LinkLog         // counts what this router refuses of itself
	Border  func(*tib.Link) bool // no message may cross the link
	Changed func()               // the Offers may have
}

// Protocol implements tib.Part.
type Protocol struct {
	*tib.Router
	env    Env
	config Config
	timing timing

	zones     []*zone       // by scope: the global one first, and an outer before an inner
	serving   []CandidateRP // those of config whose addresses are here
	rpQuota   learned.Quota // for the C-RP-Sets
	links     [mfib.MaxIfaces]*link
	forwarded *recent.Cache[bool]

	// unreachable is the last BSR that was heard but has no route, for an operator.
	unreachable struct {
		bsr netip.Addr
		at  clock.Time
	}
}

// New returns the protocol, which does nothing before Configure.
func New(r *tib.Router, env Env) *Protocol {
	p := &Protocol{Router: r, env: env, forwarded: recent.New[bool](r.Clock, copyWindow)}
	p.rpQuota.SetMaxRPs(learned.MaxRPs)
	return p
}

// Configure moves to other settings, and keeps the state that they allow.
func (p *Protocol) Configure(c Config) {
	if c.Off {
		p.Stop()
	}
	p.config, p.timing = c, timingOf(c)
	if c.Off {
		return
	}
	p.ensureZone(global)
	for _, z := range p.zones {
		z.rps.EndFunc(func(t learned.Terms) bool { return p.ignores(t.Groups) })
	}
	p.reconsider()
}

func (p *Protocol) ignores(groups netip.Prefix) bool { return rpset.AnyCovers(p.config.Ignore, groups) }

// reconsider takes up and gives up the configured roles, as the addresses that
// they need come and go.
func (p *Protocol) reconsider() {
	standing := map[scope]*Candidate{}
	for _, c := range p.config.Candidates {
		if path := p.Path(c.Address); path.Local && !path.Dormant {
			standing[p.ensureZone(scopeOf(c.Zone)).scope] = &c
		}
	}
	p.serving = slices.DeleteFunc(slices.Clone(p.config.RPs), func(rp CandidateRP) bool { return !p.canServe(rp) })
	p.readvertise()
	for _, z := range p.zones {
		z.stand(standing[z.scope])
	}
}

// canServe reports whether an RP address is this router's. A BIDIR one need only
// be on one of its links (RFC 5015 2.1).
func (p *Protocol) canServe(rp CandidateRP) bool {
	path := p.Path(rp.Address)
	return !path.Dormant && (path.Local || rp.Bidir && path.Problem == "" && !path.Gateway.IsValid())
}

// Offers returns the mappings of every RP-Set. A zone's groups take none from
// the BSRs outside it.
func (p *Protocol) Offers() (offers []rpset.Offer) {
	for _, z := range p.zones {
		for l := range z.rps.All() {
			if p.narrowest(l.Groups, anyZone) == z {
				o := l.Offer(rpset.BSR, z.source)
				o.HashMask = z.hashMask
				offers = append(offers, o)
			}
		}
	}
	return offers
}

// PathsChanged implements tib.Part.
func (p *Protocol) PathsChanged(within netip.Prefix) {
	if len(p.zones) > 0 && (slices.ContainsFunc(p.config.Candidates, func(c Candidate) bool { return within.Contains(c.Address) }) ||
		slices.ContainsFunc(p.config.RPs, func(rp CandidateRP) bool { return within.Contains(rp.Address) })) {
		p.reconsider()
	}
}

// Receive implements tib.Part.
func (p *Protocol) Receive(m *tib.Message) bool {
	t := m.Body.Type()
	if len(p.zones) == 0 || t != wire.TypeBootstrap && t != wire.TypeCandidateRP {
		return false
	}
	switch {
	case m.Link != nil && p.env.Border(m.Link):
		m.Log.Refused[tib.Boundary]++
	case t == wire.TypeBootstrap:
		p.receiveBootstrap(m, m.Body.(*wire.Bootstrap))
	default:
		p.receiveAdvertisement(m.Body.(*wire.CandidateRP), m.From, m.Log)
	}
	return true
}

// Stop implements tib.Part. The RPs go first, so that the last Bootstrap of a
// router with both roles has their withdrawal.
func (p *Protocol) Stop() {
	p.serving = nil
	p.readvertise()
	for _, z := range p.zones {
		z.stand(nil)
		z.discard()
	}
	p.zones = nil
}
