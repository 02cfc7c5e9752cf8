package pim

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim/internal/autorp"
	"ramify/pim/internal/bsr"
	"ramify/pim/internal/clock"
	"ramify/pim/internal/learned"
	"ramify/pim/internal/rpset"
	"ramify/pim/internal/tib"
)

// Discovery says how RPs are learned. The zero value listens to a BSR and takes
// embedded RPs.
type Discovery struct {
	NoEmbedded   bool // ff70::/12 is a range like any other
	LearnedBidir Mode // of the BIDIR ranges that are learned; by default Bidir
	BSR          BSROptions
	AutoRP       AutoRPOptions
}

// BSROptions are those of RFC 5059.
type BSROptions struct {
	Off               bool
	NoUnicast         bool           // no unicast Bootstrap is sent or accepted
	Interval          time.Duration  // between Bootstraps; the other timers follow from it
	AdvertiseInterval time.Duration  // between a candidate RP's messages; by default Interval
	Ignore            []netip.Prefix // no range within these is learned
	Candidates        []CandidateBSR
	RPs               []CandidateRP
}

// A CandidateBSR stands for election in one zone, while the router has its address.
type CandidateBSR struct {
	Address  netip.Addr
	Zone     netip.Prefix // an admin scope zone, in IPv6 as ff0x::/16; zero for none
	Priority uint8        // higher wins
	HashMask uint8
	AllowRPs []netip.Prefix // empty for all
}

// A CandidateRP offers an RP to the BSRs.
type CandidateRP struct {
	Address  netip.Addr
	Groups   []netip.Prefix
	Bidir    bool
	Priority uint8 // lower wins
}

// AutoRPOptions are those of the Auto-RP listener.
type AutoRPOptions struct {
	// Listen has the Router read and flood Auto-RP, which it must then be given
	// as Packets and not as data.
	Listen bool
	Agents []netip.Prefix // the mapping agents to believe; empty for all
	Ignore []netip.Prefix // no range within these is learned
}

// discovery is where a family's mappings come from.
type discovery struct {
	configured []rpset.Offer
	bidirMode  rpset.Mode
	bsr        *bsr.Protocol
	autoRP     *autorp.Listener
	quota      learned.Quota
	settle     clock.Timer // gathers the changes of one moment into one remap
	reclaim    clock.Timer // offers the trees of evicted RPs to both families
}

// configure sets the mappings that the configuration gives. The caller remaps.
func (d *discovery) configure(f *family, c *Config) {
	if d.bsr == nil {
		d.start(f)
	}
	var static []rpset.Offer
	for _, r := range c.Ranges {
		if f.has(r.Groups.Addr()) {
			m := rpset.Mapping{Groups: r.Groups, Mode: rpset.Mode(r.Mode), RP: r.RP, Origin: rpset.Static}
			static = append(static, rpset.Offer{Mapping: m, Override: r.Override})
		}
	}
	d.configured = rpset.WithDefaults(static, f.id, !c.Discovery.NoEmbedded)
	if c.proxies() && !slices.ContainsFunc(c.Ranges, func(r Range) bool { return r.Mode == Proxy }) {
		d.configured = rpset.ForProxy(static, f.id)
	}
	d.bidirMode = rpset.Mode(cmp.Or(c.Discovery.LearnedBidir, Bidir))
	if evicted := d.quota.SetMaxRPs(learnableRPs(c)); evicted > 0 {
		f.router.routed.log.Refused[tib.RPLimit] += uint64(evicted)
		f.Log.Warn("forgot learned RPs, to make room for the configured ones", "family", f.id.String(), "rps", evicted)
		d.reclaim.Set(0)
	}
	d.bsr.Configure(f.bsrConfig(c.Discovery.BSR))
	d.autoRP.Configure(autorp.Config(c.Discovery.AutoRP))
	f.replaceMappings(d.offers())
	d.settle.Stop()
}

func (d *discovery) start(f *family) {
	d.settle.Init(f.Clock, func() {
		if f.replaceMappings(d.offers()) {
			f.Log.Info("the RP mappings changed", "family", f.id.String(), "ranges", len(f.RPs.Mappings()))
			f.remap()
		}
	})
	d.reclaim.Init(f.Clock, func() {
		for _, f := range f.router.families {
			f.remap()
		}
	})
	changed := func() { d.settle.Set(0) }
	d.bsr = bsr.New(&f.Router, bsr.Env{Family: f.id, Quota: &d.quota, Own: f.router.routed.log, Border: f.bsrBorder, Changed: changed})
	d.autoRP = autorp.New(&f.Router, autorp.Env{Quota: &d.quota, Bounded: f.boundsAutoRP, Transmit: f.floodAutoRP, Changed: changed})
	f.parts = append(f.parts, d.bsr)
}

// learnableRPs is a family's share of the trees that the configuration leaves,
// so that no RP in force can be without one.
func learnableRPs(c *Config) int {
	return min(max(mfib.MaxTrees-1-c.Trees(), 0)/inet.Families, learned.MaxRPs)
}

func (f *family) bsrConfig(o BSROptions) bsr.Config {
	c := bsr.Config{Off: o.Off, NoUnicast: o.NoUnicast, Interval: o.Interval, AdvertiseInterval: o.AdvertiseInterval, Ignore: o.Ignore}
	for _, candidate := range o.Candidates {
		if f.has(candidate.Address) {
			c.Candidates = append(c.Candidates, bsr.Candidate(candidate))
		}
	}
	for _, rp := range o.RPs {
		if f.has(rp.Address) {
			c.RPs = append(c.RPs, bsr.CandidateRP(rp))
		}
	}
	return c
}

// offers returns all the mappings that are known, in force or not.
func (d *discovery) offers() []rpset.Offer {
	if d.bsr == nil {
		return nil
	}
	offers := slices.Concat(d.configured, d.bsr.Offers(), d.autoRP.Offers())
	for i, o := range offers {
		if o.Origin.Learned() && o.Mode == rpset.Bidir {
			offers[i].Mode = d.bidirMode
		}
	}
	return offers
}

func (f *family) settingsOf(l *tib.Link) *Interface { return f.router.ports[l.Iface].settings }

func (f *family) bsrBorder(l *tib.Link) bool { return f.settingsOf(l).BSRBorder }

func (f *family) boundsAutoRP(l *tib.Link, source, group netip.Addr) bool {
	return f.bsrBorder(l) || l.Bounds(group) || l.SourceBoundary.Has(source)
}

func (f *family) floodAutoRP(l *tib.Link, packet []byte) {
	if inet.TTL(packet) >= f.settingsOf(l).TTLThreshold {
		f.router.ports[l.Iface].sent[autoRPName]++
		f.Forward(mfib.SetOf(l.Iface), packet)
	}
}

const autoRPName = "auto-rp"

func (l *link) receiveAutoRP(p *Packet) refusal {
	listener := l.family.discovery.autoRP
	if l.passive || !p.Destination.Is4() || !listener.Carries(p.Destination) {
		l.Log.Refused[tib.NotEnabled]++
		return accepted
	}
	if err := listener.Receive(&l.Link, p.Payload); err != nil {
		return unreadable(err)
	}
	l.port.received[autoRPName]++
	return accepted
}
