package gen

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"ramify/internal/packet/capture"
	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
	"ramify/perf/internal/packet"
)

// maxReplay bounds the memory for the frames of a capture.
const maxReplay = 2 << 30

// Edits are what a Replay changes in each packet. A zero field changes nothing.
type Edits struct {
	Source, Group netip.Addr // with either, packets of the other family are left out
	TTL           uint8
}

// A Replay is the multicast data of a capture, as a Source that loops.
type Replay struct {
	Other    int // packets left out: not routable multicast data, or of the other family
	Unusable int // packets left out: cut short, or too large for the port
	Expiring int // packets whose TTL lets no router forward them

	frames [][]byte
	times  []time.Duration
	bytes  int
	next   int
}

// Load reads a capture, for a port with a MAC address and a largest frame.
func Load(file io.Reader, from inet.MAC, maxSize int, edits Edits) (*Replay, error) {
	r := new(Replay)
	var previous time.Time
	var offset time.Duration
	for p, err := range capture.Frames(file) {
		var ip []byte
		if err == nil {
			ip, err = p.IP()
		}
		if err != nil {
			return nil, err
		}
		d, ok := inet.Parse(ip)
		if !ok || !isData(d) || !edits.suit(d) {
			r.Other++
			continue
		}
		f := inet.FamilyOf(d.Source)
		length := cap(ip) - cap(d.Payload) + len(d.Payload)
		if d.Missing > 0 || packet.EtherLen+length+packet.FCSLen > maxSize {
			r.Unusable++
			continue
		}
		ip = ip[:length]
		if edits.apply(ip, d) <= 1 {
			r.Expiring++
		}
		if len(r.frames) > 0 {
			offset += max(p.Time.Sub(previous), 0) // a capture's clock may step back
		}
		_, group := inet.Addresses(ip, f)
		frame := packet.Pad(append(packet.Ether(inet.GroupMAC(group), from, packet.EtherTypes[f]), ip...))
		r.frames, r.times, r.bytes, previous = append(r.frames, frame), append(r.times, offset), r.bytes+len(frame), p.Time
		if r.bytes > maxReplay {
			return nil, errors.New("it holds more than 2 GB of multicast; cut it with editcap")
		}
	}
	if len(r.frames) == 0 {
		return nil, fmt.Errorf("it has nothing to replay: %d packets are not routable multicast data, and %d are cut short or too large",
			r.Other, r.Unusable)
	}
	return r, nil
}

func isData(d inet.Datagram) bool {
	isMLD := d.Protocol == inet.ICMPv6 && len(d.Payload) > 0 && gmp.IsMLD(d.Payload[0])
	return inet.Routable(d.Destination) && d.Protocol != inet.IGMP && !isMLD
}

func (e Edits) suit(d inet.Datagram) bool {
	return !slices.ContainsFunc([]netip.Addr{e.Source, e.Group}, func(a netip.Addr) bool { return a.IsValid() && a.Is4() != d.Source.Is4() })
}

// apply edits a packet and mends its checksums. It returns the TTL.
func (e Edits) apply(ip []byte, d inet.Datagram) uint8 {
	if e == (Edits{}) {
		return d.TTL
	}
	f, size := inet.FamilyOf(d.Source), d.Source.BitLen()/8
	addresses, ttl := ip[f.HeaderLen()-2*size:f.HeaderLen()], &ip[[inet.Families]int{8, 7}[f]]
	before := inet.Sum(0).Add(addresses).Checksum()
	copy(addresses, e.Source.AsSlice())
	copy(addresses[size:], e.Group.AsSlice())
	if e.TTL != 0 {
		*ttl = e.TTL
	}
	if f == inet.IPv4 {
		packet.SealIPv4(ip)
	}
	if d.Protocol == inet.UDP && d.Offset == 0 && len(d.Payload) >= 8 {
		if old := binary.BigEndian.Uint16(d.Payload[6:]); old != 0 { // RFC 1624, which also serves a first fragment
			packet.SealUDP(d.Payload, (inet.Sum(^old) + inet.Sum(before)).Add(addresses))
		}
	}
	return *ttl
}

// Packets returns how many packets make one pass.
func (r *Replay) Packets() int { return len(r.frames) }

// MeanSize returns the mean size of the frames.
func (r *Replay) MeanSize() float64 { return float64(r.bytes)/float64(len(r.frames)) + packet.FCSLen }

// Schedule returns the capture's own timing, sped up by a factor. Between two
// passes lies the mean gap.
func (r *Replay) Schedule(speed float64) Schedule {
	count := uint64(len(r.times))
	span := float64(r.times[count-1])
	period := span + span/float64(max(count-1, 1))
	if span == 0 {
		period = float64(time.Second)
	}
	return func(n uint64) time.Duration {
		return time.Duration((float64(n/count)*period + float64(r.times[n%count])) / speed)
	}
}

// Len implements Source.
func (r *Replay) Len() int { return len(r.frames[r.next]) }

// Write implements Source.
func (r *Replay) Write(frame []byte, _ int64) {
	copy(frame, r.frames[r.next])
	r.next = (r.next + 1) % len(r.frames)
}
