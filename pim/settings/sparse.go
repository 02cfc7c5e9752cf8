package settings

import (
	"cmp"
	"net/netip"
	"time"
)

// Sparse tunes sparse mode. A zero field takes its default.
type Sparse struct {
	// SPTThreshold is the rate, in bits a second, at which a last hop switches
	// to a source's own tree. With zero it does so on the first packet.
	SPTThreshold uint64
	NeverSwitch  bool

	Keepalive           time.Duration
	AssertTime          time.Duration // at least LeastAssertTime
	RegisterSuppression time.Duration
	RegisterRate        int            // of one flow, in packets a second
	RegisterAccept      []netip.Prefix // the DRs that may register with this RP; empty for all
	RegisterSources     []netip.Addr   // Registers come from the first of these that the router has
	AnycastRPs          []AnycastRP

	// BorderRouters turns on what a domain with border routers needs of each
	// router: (*,*,RP) state and the Border bit. A dense region implies it.
	BorderRouters bool
}

// An AnycastRP is an RP address that several routers have (RFC 4610).
type AnycastRP struct {
	Address netip.Addr
	Members []netip.Addr // an address of each of them that is its alone, this router's included
}

// WithDefaults returns the settings that are in effect.
func (s Sparse) WithDefaults() Sparse {
	s.Keepalive = cmp.Or(s.Keepalive, Keepalive)
	s.AssertTime = max(cmp.Or(s.AssertTime, AssertTime), LeastAssertTime)
	s.RegisterSuppression = cmp.Or(s.RegisterSuppression, time.Minute)
	s.RegisterRate = cmp.Or(s.RegisterRate, 5000) // some 50 Mbit/s of full datagrams
	return s
}
