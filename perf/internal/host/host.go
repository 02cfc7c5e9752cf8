// Package host speaks for a test port on its link. It answers ARP and neighbour
// solicitations for the addresses that the port claims, and it subscribes to
// groups: as a host by IGMP or MLD, or as a downstream router by PIM.
//
// It works over a packet socket, beside the kernel, so it needs no address on
// the interface. Any goroutine may call a Host's methods.
package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"ramify/internal/packet/inet"
	"ramify/perf/internal/packet"
	"ramify/perf/internal/port"
	"ramify/pim/wire"
)

// Config says who a Host is and how it subscribes.
type Config struct {
	Family   inet.Family
	Address  netip.Addr // by default the port's; in IPv6 a link-local one is also found or made
	Claims   packet.Set // more addresses to answer for
	Protocol Protocol
	Sources  packet.Set // empty for any
	Rate     float64    // of control messages, a second; by default DefaultRate

	// For PIM.
	RP       netip.Addr    // needed without Sources
	Upstream netip.Addr    // by default the DF of the RP, or else the link's DR
	Refresh  time.Duration // between Joins; by default a minute

	Log func(string) // hears of what a user would want to know
}

// DefaultRate is slow enough for the control plane of a software router.
const DefaultRate = 5000

// A subscriber is one way to ask for groups. The Host's lock guards its methods.
type subscriber interface {
	change(from, to packet.Set)
	hear(d inet.Datagram)
	close()
}

// A Host is the control plane of a test port.
type Host struct {
	Config
	port    *port.Port
	speaker netip.Addr // the source of IGMP, MLD and PIM
	wire    medium
	pace    *rate.Limiter
	reader  sync.WaitGroup

	mu         sync.Mutex
	subscriber subscriber
	groups     packet.Set
	macs       map[netip.Addr]inet.MAC // those that Resolve has asked for
	asked      time.Time
	stops      uint64
	failure    error
	closed     bool
}

// Open starts a Host, in the calling thread's network namespace.
func Open(p *port.Port, c Config) (*Host, error) {
	c.Address, c.Rate, c.Refresh = cmp.Or(c.Address, p.Addr(c.Family)), cmp.Or(c.Rate, DefaultRate), cmp.Or(c.Refresh, time.Minute)
	if c.Protocol == PIM && c.Family == inet.IPv4 && !c.Address.IsValid() {
		return nil, fmt.Errorf("%s has no IPv4 address to speak PIM from; give it one, or name its address", p.Name)
	}
	open := p.Control
	if !p.Shared() {
		open = func() (medium, error) { return openSocket(p.Index) }
	}
	wire, err := open()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", p.Name, err)
	}
	return start(p, c, wire), nil
}

func start(p *port.Port, c Config, wire medium) *Host {
	const burst = 16
	h := &Host{Config: c, port: p, wire: wire, pace: rate.NewLimiter(rate.Limit(c.Rate), burst), macs: map[netip.Addr]inet.MAC{}}
	if h.Log == nil {
		h.Log = func(string) {}
	}
	h.speaker = cmp.Or(c.Address, netip.IPv4Unspecified()) // RFC 3376 4.2.13
	if c.Family == inet.IPv6 {
		h.speaker = h.linkLocal()
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	switch c.Protocol {
	case None:
		h.subscriber = silent{}
	case PIM:
		h.subscriber = newRouter(h)
	default:
		h.subscriber = &member{Host: h}
	}
	h.reader.Go(h.read)
	return h
}

func (h *Host) linkLocal() netip.Addr {
	if h.Address.IsLinkLocalUnicast() {
		return h.Address
	}
	for _, p := range h.port.Prefixes {
		if p.Addr().Is6() && p.Addr().IsLinkLocalUnicast() {
			return p.Addr()
		}
	}
	m := h.port.MAC // RFC 4291 appendix A
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 8: m[0] ^ 2, m[1], m[2], 0xff, 0xfe, m[3], m[4], m[5]})
}

// Subscribe makes the groups the ones that the host wants: it leaves those that
// it had and joins the new.
func (h *Host) Subscribe(groups packet.Set) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	before := h.groups
	h.groups, h.asked, h.failure = groups, time.Time{}, nil
	h.subscriber.change(before, groups)
	return h.failure
}

// Asked returns the moment before the first message of the last Subscribe left.
// It is zero while PIM has nobody to join through.
func (h *Host) Asked() time.Time {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.asked
}

// RegisterStops returns how many have come.
func (h *Host) RegisterStops() uint64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.stops
}

// Close leaves all groups and, as a router, says goodbye.
func (h *Host) Close() error {
	err := h.Subscribe(nil)
	h.mu.Lock()
	h.subscriber.close()
	h.mu.Unlock()
	return errors.Join(err, h.Abandon())
}

// Abandon stops without a word, for a router that is about to end anyway.
func (h *Host) Abandon() error {
	h.mu.Lock()
	h.closed = true
	h.mu.Unlock()
	defer h.reader.Wait()
	return h.wire.Close()
}

func (h *Host) read() {
	frame := make([]byte, 1<<16)
	for {
		n, err := h.wire.Read(frame)
		if err != nil && !transient(err) {
			return
		}
		h.mu.Lock()
		if n > packet.EtherLen && !h.closed {
			h.hear(frame[:n])
		}
		h.mu.Unlock()
	}
}

func (h *Host) hear(frame []byte) {
	from, rest := inet.MAC(frame[6:]), frame[packet.EtherLen:]
	if be.Uint16(frame[12:]) == etherARP {
		h.hearARP(rest)
		return
	}
	if d, ok := inet.Parse(rest); ok && d.Missing == 0 && inet.FamilyOf(d.Source) == h.Family {
		if d.Protocol == inet.PIM && d.Destination == h.Address {
			if m, err := wire.Parse(d.Payload, d.Source, d.Destination); err == nil && m.Type() == wire.TypeRegisterStop {
				h.stops++
			}
		}
		h.hearDiscovery(from, d)
		h.subscriber.hear(d)
	}
}

// after calls f under the lock, unless the host has closed by then.
func (h *Host) after(d time.Duration, f func()) {
	time.AfterFunc(d, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if !h.closed {
			f()
		}
	})
}

// every calls f under the lock until the host closes.
func (h *Host) every(period time.Duration, f func()) {
	h.after(period, func() { f(); h.every(period, f) })
}

// ask sends a message that joins or leaves.
func (h *Host) ask(to netip.Addr, protocol inet.Protocol, payload []byte) {
	if at := h.multicast(to, protocol, payload); h.asked.IsZero() {
		h.asked = at
	}
}

// multicast sends a control message to the link.
func (h *Host) multicast(to netip.Addr, protocol inet.Protocol, payload []byte) time.Time {
	const networkControl = 48 // CS6
	return h.send(packet.Headers{
		To: inet.GroupMAC(to), From: h.port.MAC, Source: h.speaker, Destination: to,
		Protocol: protocol, TTL: 1, DSCP: networkControl, RouterAlert: protocol != inet.PIM,
	}.Frame(payload))
}

func (h *Host) send(frame []byte) (at time.Time) {
	_ = h.pace.Wait(context.Background()) // fails only with the context
	at = time.Now()
	if _, err := h.wire.Write(packet.Pad(frame)); err != nil && !congested(err) {
		h.failure = fmt.Errorf("%s: sending a control message: %w", h.port.Name, err)
	}
	return at
}

// room returns how many bytes a control message may have.
func (h *Host) room() int {
	const routerAlert, ethernet = 8, 1500
	return min(h.port.MTU, ethernet) - h.Family.HeaderLen() - routerAlert
}

// claims reports whether an address is the host's, and not one that the kernel answers for.
func (h *Host) claims(a netip.Addr) bool {
	kernels := slices.ContainsFunc(h.port.Prefixes, func(p netip.Prefix) bool { return p.Addr() == a })
	return !kernels && !a.IsUnspecified() && (a == h.Address || a == h.speaker || h.Claims.Contains(a))
}

// silent is the subscriber of a port whose traffic comes unasked.
type silent struct{}

func (silent) change(_, _ packet.Set) {}
func (silent) hear(inet.Datagram)     {}
func (silent) close()                 {}
