package register

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim/internal/clock"
	"ramify/pim/settings"
	"ramify/pim/wire"
)

type rig struct {
	Machine
	nulls, timeouts int
}

func (r *rig) SendNullRegister() { r.nulls++ }
func (r *rig) TimedOut()         { r.timeouts++ }

func (r *rig) wait(d time.Duration) { r.clock.Advance(r.clock.Now().Add(d)) }

// A timing is what an event has done to the Register-Stop Timer.
type timing string

const (
	off        timing = "off"
	untouched  timing = "untouched"
	probe      timing = "Register_Probe_Time"
	suppressed timing = "suppression"
)

func TestFigure1(t *testing.T) {
	expire := func(r *rig) { r.wait(r.timer.Remaining()) }
	could := func(r *rig) { r.Update(true) }
	stop := func(r *rig) { r.RegisterStop(settings.Sparse{}.WithDefaults().RegisterSuppression) }
	events := [...]func(*rig){expire, could, func(r *rig) { r.Update(false) }, stop, (*rig).RPChanged}
	names := [len(events)]string{"timer", "CouldRegister", "not CouldRegister", "Register-Stop", "RP changed"}
	paths := map[State][]func(*rig){Join: {could}, Prune: {could, stop}, JoinPending: {could, stop, expire}}

	type cell struct {
		state           State
		timer           timing
		nulls, timeouts int
	}
	idle, joined := cell{NoInfo, off, 0, 0}, cell{Join, off, 0, 0}
	for from, row := range map[State][len(events)]cell{
		NoInfo:      {idle, joined, idle, idle, idle},
		Join:        {joined, joined, idle, {Prune, suppressed, 0, 0}, joined},
		JoinPending: {{Join, off, 0, 1}, {JoinPending, untouched, 0, 0}, idle, {Prune, suppressed, 0, 0}, joined},
		Prune:       {{JoinPending, probe, 1, 0}, {Prune, untouched, 0, 0}, idle, {Prune, untouched, 0, 0}, joined},
	} {
		for i, want := range row {
			r := &rig{}
			r.Init(clock.New(1), r)
			for _, step := range paths[from] {
				step(r)
			}
			r.wait(time.Second)
			before := r.timer.Remaining()
			r.nulls = 0
			events[i](r)

			got := cell{r.State(), "wrong", r.nulls, r.timeouts}
			switch left := r.timer.Remaining(); {
			case !r.timer.Running():
				got.timer = off
			case left == before:
				got.timer = untouched
			case left == settings.RegisterProbeTime:
				got.timer = probe
			case left >= 25*time.Second && left <= 85*time.Second:
				got.timer = suppressed
			}
			if got != want {
				t.Errorf("%v, %s: %+v, want %+v", from, names[i], got, want)
			}
		}
	}
}

func TestNullRegisters(t *testing.T) {
	for _, c := range []struct {
		source, group string
		length, sum   int // and where the checksum is
	}{{"192.0.2.1", "239.1.1.1", 20, 10}, {"2001:db8::1", "ff05::1", 44, 42}} {
		s, g := netip.MustParseAddr(c.source), netip.MustParseAddr(c.group)
		null, family := Null(s, g), inet.FamilyOf(s)
		d, ok := inet.Parse(null.Packet)
		if !ok || !null.Null || len(null.Packet) != c.length || d.Protocol != inet.PIM || d.Missing > 0 {
			t.Errorf("%v: the dummy is % x", family, null.Packet)
		}
		check := func(what string, packet []byte, want error) {
			gotS, gotG, err := Flow(&wire.Register{Null: true, Packet: packet}, family)
			if !errors.Is(err, want) || err == nil && (gotS != s || gotG != g) {
				t.Errorf("%v, %s: (%v, %v), error %v; want %v", family, what, gotS, gotG, err, want)
			}
		}
		check("as made", null.Packet, nil)

		damaged := slices.Clone(null.Packet)
		damaged[c.sum] ^= 1
		check("damaged", damaged, errDamaged)

		damaged[c.sum], damaged[c.sum+1] = 0, 0
		check("without a checksum", damaged[:family.HeaderLen()], nil)
	}
}

func TestADamagedIPv4HeaderIsRefused(t *testing.T) {
	d := inet.Datagram{Source: netip.MustParseAddr("192.0.2.1"), Destination: netip.MustParseAddr("239.1.1.1"), TTL: 9}
	packet := d.Header(0)
	packet[15]++
	if _, _, err := Flow(&wire.Register{Packet: packet}, inet.IPv4); !errors.Is(err, errDamaged) {
		t.Errorf("error %v", err)
	}
}
