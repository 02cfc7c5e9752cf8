package pim

import (
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/inet"
	"ramify/mfib"
)

// Config is all that an operator decides about the protocols. The Router takes
// it as valid; `ramify check` has the rules.
type Config struct {
	Interfaces []Interface
	Ranges     []Range
	Routes     []StaticRoute
	Limits     Limits

	Discovery Discovery
	SSBidir   SSBidirOptions
	Sparse    SparseOptions
	Dense     DenseOptions
	MSDP      MSDPOptions
	Mtrace    MtraceOptions
}

// An Interface is a link that the protocols run on. A zero field takes the
// default of its RFC.
type Interface struct {
	Name      string
	Passive   bool           // no PIM is sent or accepted; IGMP and MLD still run
	Proxy     bool           // the router is a host here, which reports the members of its other links (RFC 4605)
	Neighbors []netip.Prefix // the routers that may speak PIM here; empty for all

	Boundary       []netip.Prefix // the groups that do not cross the interface
	SourceBoundary []netip.Prefix // the sources that do not
	TTLThreshold   uint8          // a packet must have arrived with more to leave here
	BSRBorder      bool           // no Bootstrap or Auto-RP message crosses the interface
	DenseRegion    bool           // sparse groups run in dense mode here, which makes this a border router

	DRPriority        *uint32
	HelloInterval     time.Duration
	JoinPruneInterval time.Duration
	PropagationDelay  time.Duration
	OverrideInterval  time.Duration
	OfferInterval     time.Duration // Offer_Period of the DF election
	BFD               time.Duration // the interval of the sessions with the neighbours; zero for none

	IGMPVersion        int
	MLDVersion         int
	Robustness         int
	QueryInterval      time.Duration
	QueryResponse      time.Duration
	LastMemberInterval time.Duration
	FastLeave          bool
	StaticJoins        []Join
}

// A Join is a membership that holds whatever the hosts say.
type Join struct {
	Group  netip.Addr
	Source netip.Addr // zero for all
}

// A Mode is the protocol that a range of groups runs.
type Mode string

// The modes.
const (
	Bidir   Mode = "bidir"
	SSBidir Mode = "ssbidir"
	Sparse  Mode = "sparse"
	SSM     Mode = "ssm"
	Dense   Mode = "dense"

	BidirUMP Mode = "bidir-ump" // IPv4 only
	// Proxy is IGMP and MLD towards an Interface that is Proxy. Unless a Range has it, it
	// is the mode of the groups without one.
	Proxy Mode = "proxy"
)

// A Range gives some groups their mode and RP. The longest range wins.
type Range struct {
	Groups   netip.Prefix
	Mode     Mode
	RP       netip.Addr
	Override bool // it beats the ranges that are learned, however long
}

// A StaticRoute forwards whatever the protocols say, and replaces their routes
// for the packets that it covers. Its interfaces need not be in Interfaces;
// those that are not only forward. Routes with the same Key differ in From.
type StaticRoute struct {
	Key  mfib.Key
	From string
	To   []string
	Join bool // its groups are reported on From
}

// Limits bound the state that other systems can make a router keep. A zero
// field takes its value from DefaultLimits.
type Limits struct {
	Routes    int // in the forwarding table, both families together
	Flows     int // of those, the ones that no Join or membership asked for; by default half
	Neighbors int // on a link, in each family
	Groups    int // that the hosts of a link have joined, in each family
	Sources   int // of one group on one link

	HostSources int // that the hosts of a link have named in all its groups, in each family
}

// DefaultLimits returns limits that only a fault should reach.
func DefaultLimits() Limits {
	return Limits{Routes: 1_000_000, Neighbors: 1024, Groups: 250_000, Sources: 1024, HostSources: 1_000_000}
}

// Names returns every interface that the configuration mentions, once.
func (c *Config) Names() []string {
	var names []string
	seen := map[string]bool{}
	add := func(list ...string) {
		for _, name := range list {
			if !seen[name] {
				names, seen[name] = append(names, name), true
			}
		}
	}
	for _, i := range c.Interfaces {
		add(i.Name)
	}
	for _, r := range c.Routes {
		add(r.From)
		add(r.To...)
	}
	return names
}

func (c *Config) proxies() bool {
	return slices.ContainsFunc(c.Interfaces, func(i Interface) bool { return i.Proxy })
}

// Trees returns how many of the table's trees the configuration may take: one for each RP,
// one for each family of a proxy, and one for each way in which static routes share a Key.
func (c *Config) Trees() int {
	rps := map[netip.Addr]bool{}
	for _, r := range c.Ranges {
		if r.RP.IsValid() {
			rps[r.RP] = true
		}
	}
	n := len(rps) + c.staticTrees()
	if c.proxies() {
		n += inet.Families
	}
	return n
}
