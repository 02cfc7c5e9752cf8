package pim

import (
	"log/slog"
	"net/netip"
	"time"

	"ramify/mfib"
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

	// Now and Unread are for a Router that runs in real time, where one event can
	// take seconds. Either may be nil.
	//
	// Now reads the clock during such an event, so that Hellos leave on time.
	Now func() time.Time
	// Unread reports whether a Hello has arrived from an address, but has yet to
	// pass through Receive. The neighbour then does not expire.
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
}

// A Link is the state of an interface. The zero value is one that is down or absent.
type Link struct {
	Up  bool
	MTU int
	// Addresses has both families, each address with the length of its subnet.
	// The first IPv4 and the first link-local IPv6 address are primary.
	Addresses []netip.Prefix
}

// A Route is the unicast way to an address. The zero value is none.
type Route struct {
	Interface  string
	Gateway    netip.Addr // of either family; zero if the address is on the link
	Local      bool       // the address is this machine's
	Preference uint32
	Metric     uint32
	PrefixLen  uint8
}
