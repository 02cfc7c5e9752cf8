//go:build interop

package interop

import (
	"fmt"
	"testing"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/pim/status"
)

// That kernel does not list what its drivers can do.
func TestOffloadOnAnOlderKernel(t *testing.T) {
	bootAppliance(t, guest.Machine{NIC: guest.Virtio, CPUs: 2}).offloads(t, "auto", "native")
}

func (a *appliance) offloadsInBothModes(t *testing.T) {
	t.Run("zero-copy", func(t *testing.T) { a.offloads(t, a.zeroCopy(), "zero-copy") })
	t.Run("copy", func(t *testing.T) { a.offloads(t, "copy", "native") })
}

func (a *appliance) offloads(t *testing.T, choice, mode string) {
	r := a.StartRamify(t, a.Node.Interfaces(fmt.Sprintf("xdp = %q", choice))+a.ranges()+"[dataplane]\noffload = true\n")
	awaitMode(t, r, mode, "")
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		a.groups++
		s := labtest.Sender(t, a.host("in").Node, labtest.Group(f, a.groups))
		var members []*lab.Receiver
		for _, name := range outputs {
			members = append(members, labtest.Join(t, a.host(name).Node, s.Group))
		}
		guest.AwaitRow(t, r, api.Routes, "the route", func(r status.Route) bool { return r.Groups.Addr() == s.Group && len(r.Out) == len(outputs) })
		for _, s.Size = range []int{8, labtest.FullSize(f, 1500)} {
			if a.nic == guest.Virtio && mode == "zero-copy" {
				labtest.ExactlyOnce(t, s, members...)
				stop := s.Stream(period)
				mustContain(t, a.Run(t, "ramify", "why", s.Source.String(), s.Group.String()), "drops XDP frames")
				stop()
				continue
			}
			guest.Await(t, "a hundred datagrams in XDP", func() bool {
				before := counters(t, r, "in").Offloaded
				labtest.ExactlyOnce(t, s, members...)
				return counters(t, r, "in").Offloaded >= before+100
			})
		}
	})
	if in, out := counters(t, r, "in"), counters(t, r, "out2"); out.TXPackets < in.Offloaded || out.Drops["tx_dropped"] > 0 {
		t.Errorf("the input counts %+v, and an output %+v", in, out)
	}
}
