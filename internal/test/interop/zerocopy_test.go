//go:build interop

package interop

import (
	"bytes"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/google/gopacket/layers"

	"ramify/internal/lab"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/internal/test/guest"
	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/pim/status"
)

func TestZeroCopy(t *testing.T) {
	for _, nic := range []guest.NIC{guest.IGB, guest.Virtio} {
		t.Run(string(nic), func(t *testing.T) {
			a := bootAppliance(t, guest.Machine{Kernel: guest.Newest, NIC: nic, CPUs: 2})
			for _, c := range []struct {
				name string
				test func(*appliance, *testing.T)
			}{
				{"every size", (*appliance).carriesEverySize},
				{"two queues", (*appliance).servesTwoQueues},
				{"a VLAN", (*appliance).servesVLANs},
				{"a full ring", (*appliance).outlastsAFullRing},
				{"a flap", (*appliance).dropsWhatADeadLinkHolds},
				{"a restart", (*appliance).restartsAfterSIGKILL},
				{"offload", (*appliance).offloadsInBothModes},
				{"the MTU", (*appliance).followsTheMTU},
				{"gen and sink", (*appliance).runsTheTools},
			} {
				t.Run(c.name, func(t *testing.T) { c.test(a, t) })
			}
			if strings.Contains(a.Console(), "WARNING:") {
				t.Error("the guest's kernel has a complaint")
			}
		})
	}
}

// zeroCopy is the setting that gets that mode. In virtio-net it has to be named.
func (a *appliance) zeroCopy() string {
	return map[guest.NIC]string{guest.IGB: "auto", guest.Virtio: "zero-copy"}[a.nic]
}

// start runs a router in zero-copy mode. At the end of the test it must have all
// the frames that it had at first.
func (a *appliance) start(t *testing.T, more string) *guest.Ramify {
	t.Helper()
	r := a.StartRamify(t, a.Node.Interfaces(fmt.Sprintf("xdp = %q", a.zeroCopy()))+a.ranges()+more)
	awaitMode(t, r, "zero-copy", "")
	frames := r.Frames(t)
	t.Cleanup(func() {
		if r.Running() && !t.Failed() {
			guest.Poll(t, fmt.Sprint(frames, " frames"), func() int { return r.Frames(t) }, func(n int) bool { return n == frames })
		}
	})
	return r
}

func (a *appliance) carriesEverySize(t *testing.T) {
	r := a.start(t, "")
	labtest.EachFamily(t, func(t *testing.T, f inet.Family) {
		s := a.newStream(t, r, f)
		// In IPv6 the last is too much for the MTU, and the source sends it in two fragments.
		check(t, a.host("in").Node.Netlink.LinkSetMTU(a.host("in").Device(), 1500))
		defer func() { check(t, a.host("in").Node.Netlink.LinkSetMTU(a.host("in").Device(), 9000)) }()
		for _, size := range []int{64, 1000, 1100, 1472} {
			s.carry(t, 25_000, size)
		}
	})
}

func (a *appliance) servesTwoQueues(t *testing.T) {
	r := a.start(t, "[dataplane]\ncpus = [0, 1]\n[metrics]\nlisten = '127.0.0.1:9760'\n")
	busy := regexp.MustCompile(`(?m)^ramify_worker_packets_total\{direction="rx",interface="in",worker="\d"\} [1-9]`)
	guest.Await(t, "a flow on each queue", func() bool { // a hash picks it
		a.newStream(t, r, inet.IPv4).carry(t, 200, 1472)
		return len(busy.FindAllString(a.Run(t, "wget", "-qO-", "http://127.0.0.1:9760/metrics"), -1)) == 2
	})
}

func (a *appliance) servesVLANs(t *testing.T) {
	a.Modprobe(t, "8021q")
	a.Shell(t, `for v in in:7 out1:8; do
		ip link add link ${v%:*} name vlan${v#*:} up type vlan id ${v#*:}
		ip address add 10.10${v#*:}.0.1/24 dev vlan${v#*:}
	done`)
	t.Cleanup(func() { a.Shell(t, "ip link del vlan7; ip link del vlan8") })
	r := a.start(t, "[[interface]]\nname = 'vlan7'\n[[interface]]\nname = 'vlan8'\nstatic_joins = ['239.7.7.7']\n")
	guest.AwaitRow(t, r, api.Routes, "the route", func(r status.Route) bool {
		return slices.Contains(r.Out, "vlan8") && slices.Contains(r.Accept, "vlan7")
	})
	heard, err := a.host("out1").Capture()
	check(t, err)
	var want, got [][]byte
	for n := range 200 {
		p := xdptest.To("239.7.7.7").Numbered(n, 1472)
		p.VLAN, want = 7, append(want, p.Payload)
		check(t, a.host("in").Inject(p.Frame()))
	}
	guest.Await(t, "the copies on VLAN 8", func() bool {
		got = nil
		for _, f := range heard.Frames() {
			p := f.Packet()
			if tag, ok := p.Layer(layers.LayerTypeDot1Q).(*layers.Dot1Q); ok && tag.VLANIdentifier == 8 && p.Layer(layers.LayerTypeUDP) != nil {
				got = append(got, p.TransportLayer().LayerPayload())
			}
		}
		return len(got) >= len(want)
	})
	if !slices.EqualFunc(got, want, bytes.Equal) {
		t.Errorf("%d datagrams came out, which differ from the %d sent", len(got), len(want))
	}
}

// ping requires that the guest's kernel and the source reach each other.
func (a *appliance) ping(t *testing.T) {
	t.Helper()
	a.Run(t, "ping", "-c1", "-W60", a.host("in").Addr(inet.IPv4).String())
}

func (a *appliance) outlastsAFullRing(t *testing.T) {
	const ring, burst = 256, 128
	r := a.start(t, fmt.Sprintf("[dataplane]\nring_size = %d\n", ring))
	s := a.newStream(t, r, inet.IPv4)
	r.Signal(t, syscall.SIGSTOP)
	for range (2*ring + nicRing) / burst * 2 { // twice the frames that the queue has
		check(t, s.Send(burst))
		a.ping(t)
	}
	r.Signal(t, syscall.SIGCONT)
	s.expect(t, ring, outputs...)
	guest.AwaitRow(t, r, api.Counters, "the rest to be counted", func(c api.InterfaceCounters) bool { return c.Drops["rx_ring_full"] == s.Sent()-ring })
	for _, m := range s.members {
		m.next = s.Sent()
	}
	s.carry(t, 1000, 1472)
}

func (a *appliance) dropsWhatADeadLinkHolds(t *testing.T) {
	r := a.start(t, "")
	setLink := map[string]func(up bool){
		"set down": func(up bool) { a.Run(t, "ip", "link", "set", "out1", map[bool]string{true: "up", false: "down"}[up]) },
	}
	if a.nic == guest.IGB { // without a carrier, virtio-net takes the frames and drops them itself
		setLink["no carrier"] = func(up bool) { a.SetCarrier(t, a.Node.Port("out1"), up) }
	}
	for how, set := range setLink {
		// The worker has to get to the datagrams before the control plane hears of the link.
		guest.Await(t, "copies to be caught by a link with "+how, func() bool {
			s := a.newStream(t, r, inet.IPv4)
			s.carry(t, 100, 1472)
			before := counters(t, r, "out1")
			r.Signal(t, syscall.SIGSTOP)
			set(false)
			check(t, s.Send(100))
			r.Signal(t, syscall.SIGCONT)
			s.expect(t, s.Sent(), "out2")
			guest.AwaitRow(t, r, api.Interfaces, "the link to be down", func(i api.Interface) bool { return i.Name == "out1" && i.State == api.Down })
			after := counters(t, r, "out1")
			caught := after.TXPackets - before.TXPackets
			if dropped := after.Drops["tx_dropped"] - before.Drops["tx_dropped"]; dropped != caught {
				t.Errorf("%s: %d copies were handed to the device, and %d counted as dropped", how, caught, dropped)
			}

			set(true)
			awaitMode(t, r, "zero-copy", "")
			s.awaitRoute(t, r)
			s.members["out1"].next = s.Sent() // so that one from before fails the test
			s.carry(t, 100, 1472)
			return caught > 0
		})
	}
}

func (a *appliance) restartsAfterSIGKILL(t *testing.T) {
	r := a.start(t, "")
	a.carriesBothFamilies(t, r, 1500)
	r.Kill(t)
	a.carriesBothFamilies(t, a.start(t, ""), 1500)
}

func (a *appliance) followsTheMTU(t *testing.T) {
	t.Cleanup(func() { a.setMTU(t, 1500) })
	// The drivers refuse these changes under a program, which goes while the link is set down.
	change := func(t *testing.T, r *guest.Ramify, mtu int) {
		for _, name := range nics {
			a.Run(t, "ip", "link", "set", name, "down")
			guest.AwaitRow(t, r, api.Interfaces, "the queues to be free", func(i api.Interface) bool { return i.Name == name && i.Queues == 0 })
			a.Run(t, "ip", "link", "set", name, "mtu", fmt.Sprint(mtu), "up")
		}
	}
	t.Run("the largest in zero-copy", func(t *testing.T) {
		const mtu = 3046
		r := a.start(t, "")
		change(t, r, mtu)
		awaitMode(t, r, "zero-copy", "")
		a.carriesBothFamilies(t, r, mtu)
		if a.nic == guest.IGB {
			a.refusesPieces(t, r)
		}
	})
	t.Run("jumbo", func(t *testing.T) {
		r := a.StartRamify(t, a.Node.Interfaces()+a.ranges())
		if a.nic == guest.Virtio {
			awaitMode(t, r, "native", "as a module, virtio_net")
			mustContain(t, a.Try(t, "ramify", "doctor").Stdout, "as a module")
		}
		change(t, r, 9000)
		if a.nic == guest.IGB {
			awaitMode(t, r, "generic", "the driver refused native XDP at an MTU of 9000")
		}
		a.carriesBothFamilies(t, r, 9000)

		a.WriteFile(t, guest.RamifyConfig, []byte(a.Node.Interfaces(`xdp = "zero-copy"`)+a.ranges()), 0o644)
		mustContain(t, a.Try(t, "ramify", "reload").Stderr, "stays as it is", `XDP mode "zero-copy" cannot be had: the driver `)
		a.carriesBothFamilies(t, r, 9000)
	})
}

// refusesPieces sends a frame that the NIC splits, so that its tail looks like a packet.
func (a *appliance) refusesPieces(t *testing.T, r *guest.Ramify) {
	const buffer, headers = 3072, 42
	s := a.newStream(t, r, inet.IPv4)
	tail := xdptest.To(s.Group.String())
	whole := tail
	whole.Payload = append(make([]byte, buffer-headers), tail.Frame()...)
	before := counters(t, r, "in")
	check(t, a.host("in").Inject(whole.Frame()))
	guest.AwaitRow(t, r, api.Counters, "the frame to be counted", func(c api.InterfaceCounters) bool { return c.Drops["no_frame"] == before.Drops["no_frame"]+1 })
	s.carry(t, 10, 1472)
	if got := counters(t, r, "in").RXPackets - before.RXPackets; got != s.Sent() {
		t.Errorf("the worker took %d packets for %d datagrams", got, s.Sent())
	}
}

func (a *appliance) runsTheTools(t *testing.T) {
	a.InstallRamify(t)
	const whole = "0 lost (0%), 0 duplicated"
	onHost := func(command string) *lab.Process {
		p, err := a.host("in").Node.Start(exec.Command(labtest.Binary, strings.Fields(command+" -i in")...))
		check(t, err)
		return p
	}
	inGuest := func(command string) *guest.Process {
		return a.Start(t, "ramify", strings.Fields(command+" -i in --xdp "+a.zeroCopy())...)
	}
	listening := func(log func() string) {
		guest.Await(t, "the sink", func() bool { return strings.Contains(log(), "Listening") })
		a.Sync(t) // attaching resets the NIC
		a.ping(t)
	}

	sink := inGuest("sink -g 239.9.0.1+3 --join none -c 900") // fewer than the NIC's ring holds
	listening(sink.Log)
	check(t, onHost("gen -g 239.9.0.1+3 --size 1518 -c 900").Wait(guest.Patience))
	result := sink.Wait(t)
	mustContain(t, result.Stderr+result.Stdout, "(zero-copy", "900 packets", whole)

	// Attaching takes the link away for a moment, and gen counts what it could not send.
	far := onHost("sink -g 239.9.0.1+3 --join none -c 3000")
	listening(far.Log)
	gen := inGuest("gen -g 239.9.0.1+3 --size 1518 -r 1000 -d 2m")
	check(t, far.Wait(guest.Patience))
	mustContain(t, gen.Log(), "(zero-copy")
	if missed := total(t, `(?m)^([\d,]+) more packets? were sent after the join`, far.Log()); missed == 0 {
		mustContain(t, far.Log(), "3 flows: "+whole)
	} else {
		mustContain(t, far.Log(), "3 flows: 0 missing between the first and last packets, 0 duplicated")
		if refused := total(t, `(?m)bps +([\d,]+)$`, gen.Log()); missed != refused {
			t.Errorf("the sink missed %d packets, and gen counts %d as refused", missed, refused)
		}
	}

	a.Run(t, "ip", "link", "set", "in", "down")
	refusing := regexp.MustCompile(`(?m)bps +[1-9][\d,]*$`)
	reported := len(gen.Log())
	guest.Await(t, "gen to count what the link refuses", func() bool { return refusing.MatchString(gen.Log()[reported:]) })
	far = onHost("sink -g 239.9.0.1+3 --join none -c 300")
	guest.Await(t, "the sink", func() bool { return strings.Contains(far.Log(), "Listening") })
	a.Run(t, "ip", "link", "set", "in", "up")
	check(t, far.Wait(guest.Patience))
	mustContain(t, far.Log(), whole) // packets from before the outage would leave a gap
	mustContain(t, gen.Stop(t).Stdout, "refused")
}

// total adds up the counts that a pattern's group finds in a text.
func total(t *testing.T, pattern, text string) (sum int) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		n, err := strconv.Atoi(strings.ReplaceAll(match[1], ",", ""))
		check(t, err)
		sum += n
	}
	return sum
}

func TestTheOldestKernelStartsWithItsDefaultLimits(t *testing.T) {
	a := bootAppliance(t, guest.Machine{Kernel: guest.Oldest, NIC: guest.Virtio})
	if limit := a.Shell(t, "ulimit -l"); strings.TrimSpace(limit) != "64" {
		t.Fatalf("the guest's locked-memory limit is %s", limit)
	}
	r := a.StartRamify(t, a.Node.Interfaces()+a.ranges())
	awaitMode(t, r, "native", "the driver has no zero-copy")
	a.carriesBothFamilies(t, r, 1500)
	a.Run(t, "ramify", "doctor")
}
