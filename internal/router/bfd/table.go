// Package bfd is single-hop Bidirectional Forwarding Detection (RFC 5880, 5881 and 5882),
// in asynchronous mode. Bare section numbers refer to RFC 5880.
//
// A [Table] is the protocol. Like the PIM engine it does no I/O, so the simulator runs it
// too. A [Service] gives one sockets and a goroutine, so that no work of that engine can
// delay a packet.
package bfd

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"ramify/mfib"
)

// heldUp is how late a call must be to show that the machine has stalled.
const heldUp = 10 * time.Millisecond

// A Key names a session.
type Key struct {
	Iface    mfib.Iface
	Neighbor netip.Addr
}

// An Owner carries out what a Table decides. It must not call the Table.
type Owner interface {
	// Send has the packet only until it returns.
	Send(to Key, packet []byte)
	// Changed says that a session has come up, or has failed.
	Changed(k Key, alive bool)
	// Ended says that nothing more will be sent in a session.
	Ended(Key)
}

// A Table holds the sessions of one family.
type Table struct {
	owner     Owner
	random    *rand.Rand
	following bool

	sessions        []*session
	byKey           map[Key]*session
	byDiscriminator map[layers.BFDDiscriminator]*session

	in  layers.BFD
	out gopacket.SerializeBuffer
}

// NewTable returns a table without sessions, whose random choices follow from seed.
func NewTable(o Owner, seed uint64) *Table {
	return &Table{
		owner: o, random: rand.New(rand.NewPCG(seed, seed)), out: gopacket.NewSerializeBuffer(),
		byKey: map[Key]*session{}, byDiscriminator: map[layers.BFDDiscriminator]*session{},
	}
}

// Watch starts a session, or gives it another interval.
func (t *Table) Watch(now time.Time, k Key, interval time.Duration) {
	s := t.byKey[k]
	if s == nil {
		s = &session{table: t, key: k, state: adminDown}
		for s.discriminator == 0 || t.byDiscriminator[s.discriminator] != nil {
			s.discriminator = layers.BFDDiscriminator(t.random.Uint32())
		}
		t.sessions, t.byKey[k], t.byDiscriminator[s.discriminator] = append(t.sessions, s), s, s
	}
	if s.interval = interval; s.state == adminDown {
		s.forgetRemote()
		s.enter(now, down, layers.BFDDiagnosticNone)
	}
	s.negotiate()
}

// Unwatch ends a session in a way that the neighbour does not take for a failure (6.8.16).
func (t *Table) Unwatch(now time.Time, k Key) {
	if s := t.byKey[k]; s != nil && s.state != adminDown {
		s.expires = now.Add(Multiplier * s.txInterval())
		s.enter(now, adminDown, layers.BFDDiagnosticAdminDown)
	}
}

// SetFollowing says whether another program runs the sessions. A change starts them anew.
func (t *Table) SetFollowing(now time.Time, following bool) {
	if following == t.following {
		return
	}
	t.following = following
	for _, s := range t.sessions {
		if s.state != adminDown {
			s.forgetRemote()
			s.enter(now, down, layers.BFDDiagnosticNone)
		}
	}
}

// Receive processes a packet that has come with a TTL of 255.
func (t *Table) Receive(now time.Time, from Key, packet []byte) error {
	p, s := &t.in, t.byKey[from]
	err := parse(packet, p)
	if t.following { // what is wrong is the other program's concern
		if err == nil && s != nil && s.state != adminDown {
			s.follow(now, p)
		}
		return nil
	}
	if err != nil || p.AuthPresent {
		return ErrMalformed
	}
	if p.YourDiscriminator != 0 {
		s = t.byDiscriminator[p.YourDiscriminator]
	}
	// A second speaker at the neighbour's address does not end a session that is up. If it is
	// the first one after a restart, the session times out.
	if s == nil || s.key.Iface != from.Iface || s.state == up && p.YourDiscriminator == 0 && p.MyDiscriminator != s.remote.discriminator {
		return ErrNoSession
	}
	s.receive(now, p)
	return nil
}

// Deadline returns when Advance is next due, or the zero time.
func (t *Table) Deadline() (first time.Time) {
	for _, s := range t.sessions {
		first = earlier(first, s.deadline())
	}
	return first
}

// Advance sends what is due, and gives up the silent. What has arrived must be received first.
func (t *Table) Advance(now time.Time) {
	stalled := now.Sub(t.Deadline()) >= heldUp
	t.sessions = slices.DeleteFunc(t.sessions, func(s *session) bool {
		if stalled {
			s.spare(now)
		}
		ended := s.advance(now)
		if ended {
			delete(t.byKey, s.key)
			delete(t.byDiscriminator, s.discriminator)
			t.owner.Ended(s.key)
		}
		return ended
	})
}

func (t *Table) transmit(to Key, p *layers.BFD) {
	if !t.following && t.out.Clear() == nil && p.SerializeTo(t.out, gopacket.SerializeOptions{}) == nil {
		t.owner.Send(to, t.out.Bytes())
	}
}

// A Status describes a session.
type Status struct {
	Key
	State     string // down, init or up
	Cause     string // why it is not up, if it has been
	Following bool
	Since     time.Time
	Failures  uint64

	Interval, Detection time.Duration // of the packets that are sent, and of those awaited
}

// Sessions describes those that are watched.
func (t *Table) Sessions() (list []Status) {
	for _, s := range t.sessions {
		if s.state == adminDown {
			continue
		}
		status := Status{
			Key: s.key, State: [...]string{down: "down", starting: "init", up: "up"}[s.state], Cause: s.cause(),
			Following: t.following, Since: s.since, Failures: s.failures, Detection: s.detectionTime(),
		}
		if !t.following {
			status.Interval = s.txInterval()
		}
		list = append(list, status)
	}
	return list
}

func (s *session) cause() string {
	switch {
	case s.remote.state == adminDown:
		return "the neighbor has turned it off"
	case s.diagnostic == layers.BFDDiagnosticTimeExpired:
		return "the neighbor fell silent"
	case s.diagnostic == layers.BFDDiagnosticNeighborSignalDown:
		return "the neighbor ended it"
	}
	return ""
}
