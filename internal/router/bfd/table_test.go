package bfd

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

const ms = time.Millisecond

var neighbor = Key{Iface: 1, Neighbor: netip.MustParseAddr("10.0.0.2")}

// A rig is a table with one session at 20 ms, whose neighbour the test plays.
type rig struct {
	*Table
	t     *testing.T
	now   time.Time
	sent  []layers.BFD
	times []time.Time
	news  []string
}

func newRig(t *testing.T) *rig {
	t.Helper()
	r := &rig{t: t, now: time.Unix(1, 0)}
	r.Table = NewTable(r, 1)
	r.Watch(r.now, neighbor, 20*ms)
	return r
}

func (r *rig) Send(_ Key, packet []byte) {
	var p layers.BFD
	if err := parse(packet, &p); err != nil || p.Poll && p.Final {
		r.t.Errorf("sent %x: %v", packet, err)
	}
	r.sent, r.times = append(r.sent, p), append(r.times, r.now)
}

func (r *rig) Changed(_ Key, alive bool) { r.news = append(r.news, fmt.Sprint("alive ", alive)) }
func (r *rig) Ended(Key)                 { r.news = append(r.news, "ended") }

func (r *rig) last() layers.BFD { return r.sent[len(r.sent)-1] }

func (r *rig) packet(state layers.BFDState, edits ...func(*layers.BFD)) []byte {
	p := layers.BFD{
		Version: version, State: state, DetectMultiplier: 3, MyDiscriminator: 7, YourDiscriminator: r.sessions[0].discriminator,
		DesiredMinTxInterval: toWire(20 * ms), RequiredMinRxInterval: toWire(20 * ms),
	}
	for _, edit := range edits {
		edit(&p)
	}
	out := gopacket.NewSerializeBuffer()
	r.check(p.SerializeTo(out, gopacket.SerializeOptions{}))
	return out.Bytes()
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) hear(state layers.BFDState, edits ...func(*layers.BFD)) {
	r.t.Helper()
	r.check(r.Receive(r.now, neighbor, r.packet(state, edits...)))
}

func final(p *layers.BFD) { p.Final = true }

func (r *rig) wait(d time.Duration) {
	end := r.now.Add(d)
	for at := r.Deadline(); !at.IsZero() && !at.After(end); at = r.Deadline() {
		if at.After(r.now) {
			r.now = at
		}
		r.Advance(r.now)
	}
	r.now = end
}

// converse has the neighbour say Up for a while.
func (r *rig) converse(packets int, gap time.Duration, edits ...func(*layers.BFD)) {
	for range packets {
		r.wait(gap)
		r.hear(up, edits...)
	}
}

func (r *rig) wantNews(want ...string) {
	r.t.Helper()
	if !slices.Equal(r.news, want) {
		r.t.Errorf("the owner heard %q, want %q", r.news, want)
	}
	r.news = nil
}

func (r *rig) wantGaps(interval time.Duration) {
	r.t.Helper()
	var gaps []time.Duration
	for i := range r.times[1:] {
		gaps = append(gaps, r.times[i+1].Sub(r.times[i]))
	}
	if least, most := slices.Min(gaps), slices.Max(gaps); least < interval*3/4 || most > interval || most-least < interval/8 {
		r.t.Errorf("packets left %v to %v apart, at an interval of %v", least, most, interval)
	}
	r.times = nil
}

func established(t *testing.T) *rig {
	t.Helper()
	r := newRig(t)
	r.hear(starting)
	r.hear(up, final)
	r.wantNews("alive true")
	r.times = nil
	return r
}

func TestEveryTransition(t *testing.T) {
	for from, row := range map[layers.BFDState][4]layers.BFDState{
		down:     {adminDown: down, down: starting, starting: up, up: down},
		starting: {adminDown: down, down: starting, starting: up, up: up},
		up:       {adminDown: down, down: down, starting: up, up: up},
	} {
		for heard, want := range row {
			r := newRig(t)
			if from != down {
				r.hear(from - 1)
			}
			r.news = nil
			if r.hear(layers.BFDState(heard)); r.last().State != want {
				t.Errorf("in %v, %v leads to %v, want %v", from, layers.BFDState(heard), r.last().State, want)
			}
			switch {
			case from != up && want == up:
				r.wantNews("alive true")
			case from == up && layers.BFDState(heard) == down:
				r.wantNews("alive false")
			default:
				r.wantNews()
			}
		}
	}
}

func TestPacketsAreSlowUntilUpAndThenAsBothAllow(t *testing.T) {
	r := newRig(t)
	r.wait(30 * time.Second)
	r.wantGaps(time.Second)
	if r.hear(starting); !r.last().Poll || r.last().DesiredMinTxInterval != toWire(20*ms) {
		t.Errorf("on coming up it sent %+v", r.last())
	}
	r.hear(up, final)
	r.converse(50, 20*ms)
	if r.wantGaps(20 * ms); r.last().Poll {
		t.Error("it polls after the Final")
	}
	slow := func(p *layers.BFD) { p.RequiredMinRxInterval = toWire(100 * ms) }
	r.hear(up, slow)
	r.converse(200, 20*ms, slow)
	r.wantGaps(100 * ms)

	for _, quiet := range []func(*layers.BFD){func(p *layers.BFD) { p.Demand = true }, func(p *layers.BFD) { p.RequiredMinRxInterval = 0 }} {
		r.hear(up, quiet)
		r.converse(10, 20*ms, quiet)
		if r.hear(up, quiet, func(p *layers.BFD) { p.Poll = true }); len(r.times) != 1 || !r.last().Final {
			t.Errorf("it sent %d packets, and should only answer the Poll", len(r.times))
		}
		r.times = nil
	}
}

func TestAnIntervalChangesOnlyOnceItIsAgreed(t *testing.T) {
	r := established(t)
	r.Watch(r.now, neighbor, 200*ms)
	r.converse(50, 20*ms)
	r.wantGaps(20 * ms)
	r.hear(up, final)
	r.converse(50, 200*ms)
	r.wantGaps(200 * ms)

	r.Watch(r.now, neighbor, 20*ms)
	r.converse(5, 200*ms)
	r.wantNews()
	r.hear(up, final)
	r.wait(60 * ms)
	r.wantNews("alive false")
}

func TestSilenceIsAFailureAfterTheDetectionTime(t *testing.T) {
	r := established(t)
	r.hear(up, func(p *layers.BFD) { p.DetectMultiplier, p.DesiredMinTxInterval = 5, toWire(30*ms) })
	r.wait(150*ms - 1)
	r.wantNews()
	r.wait(1)
	r.wantNews("alive false")
	if p, s := r.last(), r.Sessions()[0]; p.Diagnostic != layers.BFDDiagnosticTimeExpired || p.YourDiscriminator != 0 || s.Failures != 1 || s.Interval != time.Second {
		t.Errorf("it sent %+v, and is %+v", p, s)
	}
}

func TestAStallSparesTheNeighborOnce(t *testing.T) {
	r := established(t)
	for _, want := range [][]string{nil, {"alive false"}} {
		r.now = r.now.Add(time.Second)
		r.Advance(r.now)
		r.wantNews(want...)
	}
}

func TestAnEndIsAnnouncedAndIsNoFailure(t *testing.T) {
	r := established(t)
	r.Unwatch(r.now, neighbor)
	if r.hear(up); len(r.times) != 2 || r.last().State != adminDown || len(r.Sessions()) > 0 {
		t.Errorf("it sent %d packets, lastly %+v", len(r.times), r.last())
	}
	r.wait(time.Second)
	if r.wantNews("ended"); !r.Deadline().IsZero() || len(r.byKey)+len(r.byDiscriminator) > 0 {
		t.Error("something of the session is left")
	}
}

func TestBadPacketsChangeNothing(t *testing.T) {
	r := established(t)
	before := r.Sessions()
	for name, c := range map[string]struct {
		packet []byte
		want   error
	}{
		"short":            {r.packet(down)[:23], ErrMalformed},
		"too long":         {slices.Replace(r.packet(down), 3, 4, 25), ErrMalformed},
		"too short":        {slices.Replace(r.packet(down), 3, 4, 23), ErrMalformed},
		"version":          {r.packet(down, func(p *layers.BFD) { p.Version = 0 }), ErrMalformed},
		"multiplier":       {r.packet(down, func(p *layers.BFD) { p.DetectMultiplier = 0 }), ErrMalformed},
		"multipoint":       {r.packet(down, func(p *layers.BFD) { p.Multipoint = true }), ErrMalformed},
		"authenticated":    {r.packet(down, func(p *layers.BFD) { p.AuthPresent = true }), ErrMalformed},
		"anonymous":        {r.packet(down, func(p *layers.BFD) { p.MyDiscriminator = 0 }), ErrMalformed},
		"up for nobody":    {r.packet(up, func(p *layers.BFD) { p.YourDiscriminator = 0 }), ErrMalformed},
		"for another":      {r.packet(down, func(p *layers.BFD) { p.YourDiscriminator++ }), ErrNoSession},
		"a second speaker": {r.packet(down, func(p *layers.BFD) { p.MyDiscriminator, p.YourDiscriminator = 8, 0 }), ErrNoSession},
	} {
		if err := r.Receive(r.now, neighbor, c.packet); !errors.Is(err, c.want) {
			t.Errorf("%s: %v, want %v", name, err, c.want)
		}
	}
	if err := r.Receive(r.now, Key{Iface: 2, Neighbor: neighbor.Neighbor}, r.packet(down)); !errors.Is(err, ErrNoSession) {
		t.Errorf("on another link: %v", err)
	}
	if r.wantNews(); !slices.Equal(before, r.Sessions()) {
		t.Errorf("%+v became %+v", before, r.Sessions())
	}
}

func TestFollowingGoesByTheRateThatIsSeen(t *testing.T) {
	r := newRig(t)
	r.SetFollowing(r.now, true)
	r.sent = nil
	patient := func(p *layers.BFD) { p.DetectMultiplier, p.YourDiscriminator, p.AuthPresent = 4, 99, true }
	r.converse(10, 70*ms, patient)
	r.wantNews("alive true")
	r.wait(279 * ms)
	r.hear(down) // it has lost the other program
	r.wait(time.Minute)
	r.wantNews()

	r.converse(10, 300*ms) // which now asks for fewer packets than the neighbour would send
	r.wantNews("alive true")
	r.wait(900 * ms)
	if r.wantNews("alive false"); len(r.sent) > 0 {
		t.Errorf("it sent %+v", r.sent)
	}
}

func FuzzReceive(f *testing.F) {
	f.Add([]byte{0x20, 0x40, 3, 24, 0, 0, 0, 7, 0, 0, 0, 0, 255, 255, 255, 255, 0, 0, 0, 1, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, packet []byte) {
		r := newRig(t)
		_ = r.Receive(r.now, neighbor, packet)
		if r.wait(time.Minute); len(r.sent) > 100 {
			t.Errorf("it sent %d packets in a minute, and is not up", len(r.sent))
		}
	})
}
