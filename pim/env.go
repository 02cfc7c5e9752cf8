package pim

import (
	"log/slog"
	"net/netip"
	"time"

	"ramify/mfib"
	"ramify/pim/status"
)

// Env is the world around a Router. Its functions must not call the Router.
type Env struct {
	// Send transmits a packet. Every change to Table before the call must be
	// in effect first: that is what keeps a link from having two forwarders.
	Send func(Packet)
	// Forward transmits a data packet as it is, TTL included.
	Forward func(out mfib.Set, packet []byte)
	// Route looks an address up in the unicast routing table. When the answer
	// may have changed, call Router.RoutesChanged.
	Route func(netip.Addr) Route
	Table Table
	Log   *slog.Logger // nil for none
	Seed  uint64

	// Transmit, if set, takes the place of Send. A Hello that fails renews no lease.
	Transmit func(Packet) error
	// Lease, if set, hears until when an interface's neighbours believe in this router,
	// or the zero time if nobody does. Forwarding there must end at that time, so that
	// a Router that hangs cannot leave a link with two forwarders.
	Lease func(on mfib.Iface, until time.Time)
	// Watch, if set, starts, changes or ends a BFD session. Its news goes to Router.SetAlive.
	Watch func(Watch)

	// Peers, if set, carries the sessions of MSDP.
	Peers Peers
	// Traced, if set, gets the response to each Router.Mtrace.
	Traced func(id uint32, hops []status.Hop)

	// Routes, if set, takes the place of Route. It returns the equal-cost next hops, of
	// which the Router takes the first that is a PIM neighbour.
	Routes func(netip.Addr) []Route
	// Iface, if set, numbers a new interface, for Routers that share a forwarding plane.
	Iface func(name string) mfib.Iface

	// Budget is how many entries one call brings up to date; zero for about a thousand.
	Budget int
	// Now, if set, reads the real clock. A call then ends sooner if its entries are
	// slow, and notices a Hello that left too late.
	Now func() time.Time

	// Deprecated: Unread is not called, since no event keeps a Hello waiting.
	Unread func(on mfib.Iface, from netip.Addr) bool
}

// A Table is a forwarding table, such as an *mfib.Table.
type Table interface {
	Set(mfib.Key, mfib.Route) error
	Delete(mfib.Key)
	SetTree(mfib.TreeID, mfib.Tree)
	Usage(mfib.Key) mfib.Usage
}

// A Protocol is the IP protocol of a Packet.
type Protocol uint8

// The protocols, by their numbers.
const (
	IGMP Protocol = 2
	// AutoRP is UDP to port 496 of 224.0.1.39 or 224.0.1.40. Its Payload starts
	// at the IP header, since the packet may be forwarded.
	AutoRP Protocol = 17
	MLD    Protocol = 58 // ICMPv6
	PIM    Protocol = 103
)

// Routed is the Iface of a unicast Packet that is to follow the unicast routes,
// or that came in on an interface which is not configured.
const Routed mfib.Iface = mfib.MaxIfaces

// A Packet is a control message with what matters of its headers.
type Packet struct {
	Iface       mfib.Iface
	Source      netip.Addr
	Destination netip.Addr
	Protocol    Protocol
	TTL         uint8
	RouterAlert bool
	MAC         [6]byte // the frame's destination; the Router leaves it to Send
	SourceMAC   [6]byte // the frame's source; likewise
	Payload     []byte
	Fragment    Fragment // zero if the Payload is a whole message
}

// A Fragment is the place of a Payload in its IP datagram.
type Fragment struct {
	ID     uint32
	Offset int
	More   bool
}

// A Link is the state of an interface. The zero value is one that is down or absent.
type Link struct {
	Up  bool
	MTU int
	// Addresses has both families, each address with the length of its subnet.
	// The first IPv4 and the first link-local IPv6 address are primary.
	Addresses []netip.Prefix
	Tunnel    bool // it has no Ethernet header
	// Member tells which of a bond's members is in use. The switches must hear of a change.
	Member int
}

// A Route is the unicast way to an address. The zero value is none.
type Route struct {
	Interface  string
	Gateway    netip.Addr // of either family; zero if the address is on the link
	Local      bool       // the address is this machine's
	Dormant    bool       // it is, on a link that is down
	Preference uint32
	Metric     uint32
	PrefixLen  uint8
}
