package pim_test

import (
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"ramify/internal/packet/capture"
	"ramify/internal/packet/inet"
	"ramify/internal/test/testenv"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// A replay puts Ramify in the place of one of a capture's two routers. The
// captured link is lan. What the capture cannot show happens on side, towards
// the source, and on stub, where stub.1 is a router below.
type replay struct {
	repeats int // of an AssertCancel, which the recorded router sends once

	file          string
	self, other   string
	source, group string
	setUp         func(dmRig)
	before        map[int]func(dmRig) // what happens off the link, by the frame that it leads to
	tick          func(dmRig, time.Duration)
	sentData      func(frame int) bool // by the recorded router; such a packet is fed in on side

	answers   []int // the frames that Ramify's messages must equal, in order
	forwarded []int // the frames of sentData that Ramify must forward too
	check     func(dmRig)
}

// A timedMessage is a PIM message of the captured link, other than a Hello.
type timedMessage struct {
	at   time.Duration
	to   netip.Addr
	body wire.Message
}

// The recorded routers take up to a second to answer.
const replayTolerance = 1100 * time.Millisecond

func (p replay) start(t *testing.T) dmRig {
	t.Helper()
	base := newRig(t, inet.IPv4)
	r := dmRig{&smRig{rig: base, toS: base.peer("side", 9), below: base.peer("stub", 1), s: netip.MustParseAddr(p.source), g: netip.MustParseAddr(p.group)}}
	r.config.Interfaces = []pim.Interface{{Name: "lan"}, {Name: "side"}, {Name: "stub"}}
	r.config.Ranges = []pim.Range{{Groups: netip.MustParsePrefix("224.0.0.0/4"), Mode: pim.Dense}}
	r.start()
	r.setLink("lan", pim.Link{Up: true, MTU: 1500, Addresses: []netip.Prefix{netip.MustParsePrefix(p.self + "/24")}})
	p.setUp(r)
	r.reload()
	return r
}

func (p replay) run(t *testing.T) {
	file, err := os.Open(testenv.Capture(t, p.file))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	r, recorded, number := p.start(t), map[int]timedMessage{}, 0
	began := r.now
	var sent []timedMessage
	var forwarded []int
	var first time.Time
	var repeats int
	collect := func() {
		for _, packet := range r.sent {
			if m, ok := timed(r.now.Sub(began), packet); ok && packet.Iface == r.iface("lan") {
				if isCancel(m) && slices.ContainsFunc(sent, isCancel) {
					repeats++
					continue
				}
				sent = append(sent, m)
			}
		}
		r.sent = nil
	}
	for frame, err := range capture.Frames(file) {
		if r.check(err); number == 0 {
			first = frame.Time
		}
		number++
		ip, err := frame.IP()
		r.check(err)
		for at := began.Add(frame.Time.Sub(first)); r.now.Before(at); collect() {
			if r.wait(min(at.Sub(r.now), 100*time.Millisecond)); p.tick != nil {
				p.tick(r, r.now.Sub(began))
			}
		}
		if event := p.before[number]; event != nil {
			event(r)
		}
		d, ok := inet.Parse(ip)
		packet := pim.Packet{
			Iface: r.iface("lan"), Source: d.Source, Destination: d.Destination, Protocol: pim.Protocol(d.Protocol), TTL: d.TTL, Payload: d.Payload,
		}
		switch {
		case !ok:
		case d.Destination == r.g && d.Protocol == inet.UDP && p.sentData != nil && p.sentData(number):
			held := len(r.lines)
			if r.arrives("side") == "lan" || slices.ContainsFunc(r.lines[held:], func(line string) bool { return line[:5] == "data:" }) {
				forwarded = append(forwarded, number)
			}
		case d.Destination == r.g && d.Protocol == inet.UDP:
			r.arrives("lan")
		case d.Protocol == inet.PIM && d.Source.String() == p.other:
			packet.MAC = inet.GroupMAC(d.Destination)
			r.receive(packet)
		case d.Protocol == inet.PIM:
			recorded[number], _ = timed(r.now.Sub(began), packet)
		}
		collect()
	}

	if repeats != p.repeats {
		t.Errorf("repeated an AssertCancel %d times, want %d", repeats, p.repeats)
	}
	if len(sent) != len(p.answers) {
		t.Fatalf("sent %d messages, want those of frames %v:\n%q", len(sent), p.answers, r.take("^lan"+dmTraffic))
	}
	for i, frame := range p.answers {
		got, want := sent[i], recorded[frame]
		if a, ok := want.body.(*wire.Assert); ok && a.Metric.Infinite() {
			a.RPT = true // an AssertCancel has the R bit in RFC 3973 4.6.1, and not in 4.7.7
		}
		diff := cmp.Diff(want.body, got.body, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{}))
		if diff != "" || got.to != want.to || (got.at-want.at).Abs() > replayTolerance {
			t.Errorf("frame %d went to %v at %v, and ours to %v at %v (-recorded +ours):\n%s", frame, want.to, want.at, got.to, got.at, diff)
		}
	}
	if !slices.Equal(forwarded, p.forwarded) {
		t.Errorf("forwarded frames %v, want %v", forwarded, p.forwarded)
	}
	if r.wantRefused("lan", nil); p.check != nil {
		p.check(r)
	}
}

func isCancel(m timedMessage) bool {
	a, ok := m.body.(*wire.Assert)
	return ok && a.Metric.Infinite()
}

func timed(at time.Duration, p pim.Packet) (timedMessage, bool) {
	m, err := wire.Parse(p.Payload, p.Source, p.Destination)
	return timedMessage{at, p.Destination, m}, p.Protocol == pim.PIM && err == nil && m.Type() != wire.TypeHello
}

// routeTo returns the event that the route to the source moves to a gateway on a
// link, with the metric of pim_dm's capture.
func routeTo(link, gateway string) func(dmRig) {
	return func(r dmRig) {
		r.reroute(r.s, pim.Route{Interface: link, Gateway: netip.MustParseAddr(gateway), Preference: 11, Metric: 30, PrefixLen: 24})
	}
}

func fromSide(r dmRig) { routeTo("side", r.toS.hello().addr.String())(r) }

func everyFrame(int) bool { return true }

func TestCiscoDenseCapture(t *testing.T) {
	below := replay{
		file: "tcpdump/PIM-DM_pruning.pcap", source: "172.16.40.10", group: "239.123.123.123",
		self: "10.0.0.2", other: "10.0.0.1", setUp: routeTo("lan", "10.0.0.1"),
	}
	// The router above floods again after 180 s of a Prune's 210, while PLT runs.
	below.answers = []int{4, 36}
	t.Run("below", below.run)

	below.setUp = func(r dmRig) { routeTo("lan", "10.0.0.1")(r); r.config.Dense.PruneLimit = 180 * time.Second }
	below.answers = []int{4, 21, 36}
	t.Run("below, with a prune limit of 180 s", below.run)

	// Ramify honours the whole holdtime, so each Prune renews the one before.
	above := below
	above.self, above.other, above.setUp, above.sentData = below.other, below.self, fromSide, everyFrame
	above.answers, above.forwarded = nil, []int{3}
	t.Run("above", above.run)
}

func TestAssertAndGraftCapture(t *testing.T) {
	by7 := func(frame int) bool { return 44 <= frame && frame <= 47 }
	loser := replay{
		file: "pim_dm/PIM_BroadcastTree-Router7_Router5.pcap", source: "10.1.1.100", group: "224.12.12.12",
		self: "10.6.6.5", other: "10.6.6.7", setUp: fromSide,
		before:   map[int]func(dmRig){134: routeTo("lan", "10.6.6.7")},
		sentData: func(frame int) bool { return !by7(frame) },
		// Assert, the loser's Prune, Graft-Ack, Graft.
		answers: []int{48, 50, 78, 134}, forwarded: []int{39, 40, 41, 42, 43, 93, 99, 100, 101, 102, 103},
	}
	t.Run("loser", loser.run)

	winner := loser
	winner.self, winner.other, winner.sentData = loser.other, loser.self, by7
	winner.before = map[int]func(dmRig){71: routeTo("lan", "10.6.6.5"), 134: fromSide}
	// One Assert for the other's data and one for its Assert, where pim_dm sent one
	// in all. Then AssertCancel, Graft, Graft-Ack.
	winner.answers, winner.forwarded = []int{49, 49, 71, 77, 135}, []int{44, 45, 46, 47}
	winner.repeats = 3
	t.Run("winner", winner.run)
}

func TestStateRefreshCapture(t *testing.T) {
	originator := replay{
		file: "pim_dm/PIM_StateRefresh-Router1_Router3.pcap", source: "10.1.1.100", group: "224.12.12.12",
		self: "10.3.3.1", other: "10.3.3.3", sentData: everyFrame,
		setUp: func(r dmRig) {
			r.setLink("side", pim.Link{Up: true, MTU: 1500, Addresses: []netip.Prefix{netip.MustParsePrefix("10.1.1.1/24")}})
			r.routes[r.s], r.config.Dense.RefreshTTL = pim.Route{Interface: "side", Preference: 2, PrefixLen: 24}, 255
		},
		tick: func(r dmRig, at time.Duration) { // the last State Refresh shows about when the source stopped
			if 40*time.Second < at && at < 440*time.Second {
				r.arrives("side")
			}
		},
		answers: []int{99, 156, 198, 263, 310, 375, 426, 489, 533, 587, 735}, forwarded: []int{46, 813},
	}
	t.Run("originator", originator.run)

	prunes := func(r dmRig) { r.prunes(r.below) }
	below := replay{
		file: originator.file, source: originator.source, group: originator.group, self: originator.other, other: originator.self,
		setUp:   func(r dmRig) { routeTo("lan", "10.3.3.1")(r); r.below.says(denseHello(1)) },
		before:  map[int]func(dmRig){47: prunes, 732: func(r dmRig) { r.grafts(r.below) }, 816: prunes},
		answers: []int{47, 732, 816},
		check: func(r dmRig) {
			const line = "stub: state-refresh (10.1.1.100,224.12.12.12) 11/30 /24 TTL 254 P "
			r.want(dmRefreshes, slices.Repeat([]string{line + "O", line + "O", line + "N O"}, 4)[:10]...)
			if route, _ := r.Route(mfib.GroupKey(r.s, r.g)); len(route.Out) > 0 {
				r.t.Errorf("the flow goes to %v", route.Out)
			}
		},
	}
	t.Run("below", below.run)
}
