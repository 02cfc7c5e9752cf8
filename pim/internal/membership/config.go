package membership

import (
	"cmp"
	"net/netip"
	"time"

	"ramify/internal/packet/gmp"
	"ramify/pim/settings"
)

// Config holds the settings of one link. A zero field takes its default, and
// none may be negative.
type Config struct {
	Version            gmp.Version   // of the queries that are sent (7.3.1)
	Robustness         int           // 8.1; also the count of start-up and last member queries
	QueryInterval      time.Duration // 8.2
	QueryResponse      time.Duration // 8.3
	LastMemberInterval time.Duration // 8.8

	// FastLeave drops what a host gives up without asking whether another host
	// wants it. It suits only links with a single host.
	FastLeave bool

	MaxGroups      int // on the link
	MaxSources     int // in each group, wanted and blocked together
	MaxLinkSources int // in all groups together

	// SourceSpecific, if set, tells the groups that are joined only by naming
	// sources (RFC 4604 3).
	SourceSpecific func(group netip.Addr) bool
}

// Defaults returns the RFCs' values, and limits that only a fault should reach.
func Defaults() Config {
	return Config{
		Version:            gmp.V3,
		Robustness:         settings.Robustness,
		QueryInterval:      settings.QueryInterval,
		QueryResponse:      settings.QueryResponse,
		LastMemberInterval: settings.LastMemberInterval,
		MaxGroups:          250_000,
		MaxSources:         10_000,
		MaxLinkSources:     1_000_000,
	}
}

// complete fills in the defaults for a router with the address self.
func (c Config) complete(self netip.Addr) Config {
	d := Defaults()
	c.Version = cmp.Or(c.Version, d.Version)
	c.Robustness = cmp.Or(c.Robustness, d.Robustness)
	c.QueryInterval = cmp.Or(c.QueryInterval, d.QueryInterval)
	c.QueryResponse = cmp.Or(c.QueryResponse, d.QueryResponse)
	c.LastMemberInterval = cmp.Or(c.LastMemberInterval, d.LastMemberInterval)
	c.MaxGroups = cmp.Or(c.MaxGroups, d.MaxGroups)
	c.MaxSources = cmp.Or(c.MaxSources, d.MaxSources)
	c.MaxLinkSources = cmp.Or(c.MaxLinkSources, d.MaxLinkSources)
	if self.Is6() {
		c.Version = max(c.Version, gmp.V2) // MLD has nothing older
	}
	return c
}

// A Limit names a bound in Config.
type Limit uint8

// The limits.
const (
	GroupLimit  Limit = iota // MaxGroups
	SourceLimit              // MaxSources or MaxLinkSources
	AnySource                // SourceSpecific
)

func (l Limit) String() string { return [...]string{"group limit", "source limit", "any source"}[l] }

// The variables of section 8. Another querier's values replace the configured
// ones for as long as it is the querier (4.1.6, 4.1.7).

func (m *Machine) robustness() int {
	return cmp.Or(m.other.robustness, m.cfg.Robustness)
}

func (m *Machine) queryInterval() time.Duration {
	return cmp.Or(m.other.queryInterval, m.cfg.QueryInterval)
}

// groupMembershipInterval is GMI (8.4), and the Older Host Present Interval (8.13).
func (m *Machine) groupMembershipInterval() time.Duration {
	return m.robustly(m.queryInterval()) + m.cfg.QueryResponse
}

func (m *Machine) otherQuerierPresentInterval() time.Duration {
	return m.robustly(m.queryInterval()) + m.cfg.QueryResponse/2
}

func (m *Machine) startupQueryInterval() time.Duration { return m.queryInterval() / 4 }

// lastMemberQueryTime is LMQT (8.10).
func (m *Machine) lastMemberQueryTime() time.Duration { return m.robustly(m.cfg.LastMemberInterval) }

// robustly returns the time that a full series of queries takes.
func (m *Machine) robustly(interval time.Duration) time.Duration {
	return time.Duration(m.robustness()) * interval
}
