package labtest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/google/gopacket/layers"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
)

// Join makes a host a member of a group, on its first port.
func Join(t testing.TB, host *lab.Node, group netip.Addr) *lab.Receiver {
	t.Helper()
	r, err := host.Ports[0].Join(group, lab.Filter{})
	Check(t, err)
	return r
}

// Sender makes a host a source of a group, on its first port.
func Sender(t testing.TB, host *lab.Node, group netip.Addr) *lab.Sender {
	t.Helper()
	s, err := host.Ports[0].Sender(group)
	Check(t, err)
	return s
}

// ExactlyOnce waits until a sender reaches the receivers, and then requires that
// each gets each of a hundred datagrams once.
func ExactlyOnce(t testing.TB, s *lab.Sender, receivers ...*lab.Receiver) {
	t.Helper()
	const rounds, burst = 5, 20
	probe := func() {
		t.Helper()
		for _, r := range receivers {
			Check(t, r.Probe(s))
		}
	}
	probe()
	first := s.Sent()
	for range rounds {
		if Check(t, s.Send(burst)); Offload {
			time.Sleep(15 * time.Millisecond) // so that the flow moves to XDP amid them
		}
		probe()
	}
	end := s.Sent()
	probe()
	for i, r := range receivers {
		if got := r.FinalTally(s, first, end); got.Lost+got.Doubled > 0 {
			t.Errorf("receiver %d of %v from %v: %v", i, s.Group, s.Source, got)
		}
	}
}

// Capture records a LAN.
func Capture(t testing.TB, link *lab.Link) *lab.Capture {
	t.Helper()
	c, err := link.Capture()
	Check(t, err)
	return c
}

// Datagram returns the number of the datagram in a frame, if it is a sender's.
func Datagram(f lab.Frame, s *lab.Sender) (lab.Sequence, bool) {
	p := f.Packet()
	udp, ok := p.TransportLayer().(*layers.UDP)
	if !ok || udp.DstPort != lab.UDPPort {
		return 0, false
	}
	from, to := p.NetworkLayer().NetworkFlow().Endpoints()
	return binary.BigEndian.Uint64(udp.Payload), bytes.Equal(from.Raw(), s.Source.AsSlice()) && bytes.Equal(to.Raw(), s.Group.AsSlice())
}

// SentBy returns the frames that any of some nodes sent.
func SentBy(c *lab.Capture, ports ...*lab.Port) (frames []lab.Frame) {
	for _, f := range c.Frames() {
		for _, p := range ports {
			if f.SentBy(p) {
				frames = append(frames, f)
			}
		}
	}
	return frames
}

// FullSize is the payload of a datagram that fills an MTU.
func FullSize(f inet.Family, mtu int) int { return mtu - f.HeaderLen() - 8 }

// Zap has a host change channel some times, and get each. Meanwhile another watches the first
// of the channels, and must get every datagram once.
func Zap(t testing.TB, source, zapper, watcher *lab.Node, f inet.Family, changes int) {
	t.Helper()
	channels := make([]*lab.Sender, 5)
	for i := range channels {
		channels[i] = Sender(t, source, Group(f, 100+i))
		channels[i].Size = 1316
	}
	watched, steady := channels[0], Join(t, watcher, channels[0].Group)
	Check(t, steady.Probe(watched))
	first, stop := watched.Sent(), watched.Stream(5*time.Millisecond)
	for change := range changes {
		s := channels[change%len(channels)]
		from, tuned := s.Sent(), Join(t, zapper, s.Group)
		Await(t, fmt.Sprint("channel ", change), func() bool { return (s == watched || s.Send(1) == nil) && tuned.Hears(s, from) })
		tuned.Leave()
	}
	time.Sleep(3 * time.Second) // in which the last leaves take effect
	stop()
	end := watched.Sent()
	Check(t, steady.Probe(watched))
	if got := steady.FinalTally(watched, first, end); got.Lost+got.Doubled > 0 {
		t.Errorf("beside %d changes of channel, the other host got %v", changes, got)
	}
}
