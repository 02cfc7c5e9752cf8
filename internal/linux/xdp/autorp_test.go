package xdp

import (
	"testing"

	"github.com/google/gopacket/layers"

	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
)

func TestAutoRPIsSteeredOnlyWhileWanted(t *testing.T) {
	type packet = xdptest.Packet
	toPort496 := func(p packet) []byte {
		frame := p.Frame()
		copy(frame[14+frame[14]&0x0f*4+2:], "\x01\xf0")
		return frame
	}
	discovery := xdptest.To("224.0.1.40")
	near, _ := newWire(t, 0, 0)
	a := mustAttach(t, near)
	steer := steeringOf(t, a)
	for _, wanted := range []target{toData, toPriority, toData} {
		for name, c := range map[string]struct {
			frame []byte
			want  target
		}{
			"an announcement": {toPort496(xdptest.To("224.0.1.39")), wanted},
			"a mapping":       {toPort496(discovery), wanted},
			"with options": {toPort496(discovery.With(func(p *packet) {
				p.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
			})), wanted},
			"another port":     {discovery.Frame(), toData},
			"another group":    {toPort496(xdptest.To("224.0.1.41")), toData},
			"another protocol": {toPort496(discovery.With(func(p *packet) { p.Protocol = 6 })), toData},
			"a later fragment": {toPort496(discovery.With(func(p *packet) { p.FragmentOffset = 1 })), toData},
		} {
			if got := steer(c.frame); got != c.want {
				t.Errorf("%s went to %s, want %s", name, got, c.want)
			}
		}
		labtest.Check(t, a.Steer(0, Role{Served: true, AutoRP: wanted == toData}))
	}
}
