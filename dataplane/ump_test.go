package dataplane_test

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/google/gopacket/ip4defrag"
	"github.com/google/gopacket/layers"

	"ramify/dataplane"
	"ramify/internal/packet/inet"
	"ramify/mfib"
)

// An umpRouter has the RP behind up, a sender or a router on lan, and a member
// on leaf. On each it has the address .254 of a subnet.
type umpRouter struct {
	*router
	up, lan, leaf *memoryPort
	events        chan dataplane.Event
}

const (
	upIface mfib.Iface = iota
	lanIface
	leafIface
	umpTree mfib.TreeID = 1

	nextHop, ownOnUp, ownOnLAN = "10.0.0.1", "10.0.0.254", "10.0.1.254"
)

var (
	nextMAC  = inet.MAC{2, 0xcc, 0, 0, 0, 1}
	umpRoute = mfib.Route{Tree: umpTree, Accept: mfib.SetOf(upIface), Out: mfib.SetOf(lanIface, leafIface)}
)

func newUMPRouter(t *testing.T, dr ...mfib.Iface) *umpRouter {
	t.Helper()
	r := &umpRouter{}
	r.router, r.up, r.lan, r.events = eventRouter(t, umpRoute)
	r.leaf = r.memory(leafIface, 1)
	r.setTree(netip.MustParseAddr(nextHop), dr...)
	return r
}

func (r *umpRouter) setTree(next netip.Addr, dr ...mfib.Iface) {
	own := [][]netip.Prefix{{netip.MustParsePrefix(ownOnUp + "/24")}, {netip.MustParsePrefix("10.9.9.254/24"), netip.MustParsePrefix(ownOnLAN + "/24")}}
	r.table.SetTree(umpTree, mfib.Tree{RPF: mfib.SetOf(upIface), DF: mfib.SetOf(dr...), UMP: &mfib.UMP{Next: next, NextMAC: nextMAC, Addresses: own}})
}

// expectNoMore requires that the ports have sent nothing else.
func (r *umpRouter) expectNoMore() {
	r.t.Helper()
	r.Drain(mfib.SetOf(upIface, lanIface))
	r.table.Sync()
	for _, p := range []*memoryPort{r.up, r.lan, r.leaf} {
		p.drain(func(frame []byte) { r.t.Errorf("%s also sent %x", p.link.Name, frame) })
	}
}

func sentBy(source string) packet {
	return udp4.With(func(p *packet) { p.Source = netip.MustParseAddr(source) })
}

func umpOption(router string) layers.IPv4Option {
	return layers.IPv4Option{OptionType: 152, OptionLength: 8, OptionData: append([]byte{0, 0}, netip.MustParseAddr(router).AsSlice()...)}
}

func naming(router string, p packet) packet {
	p.Options = append([]layers.IPv4Option{umpOption(router)}, p.Options...)
	return p
}

func TestUMPRules(t *testing.T) {
	far, onUp, onLAN := sentBy("192.0.2.1"), sentBy("10.0.0.7"), sentBy("10.0.1.7")
	type way uint8
	const (
		refused way = iota
		down
		multicastUp
		unicastUp
	)
	for name, c := range map[string]struct {
		iif   mfib.Iface
		dr    bool
		plain packet
		named string
		want  way
	}{
		"A2 traffic from the RP":              {upIface, true, far, "", down},
		"A3 a sibling's upstream packet":      {upIface, true, onUp, nextHop, down},
		"A3 an option that is blank":          {upIface, false, far, "0.0.0.0", down},
		"A3 an option that names this router": {upIface, false, far, ownOnUp, down},
		"A4 the DR of the first LAN":          {upIface, true, onUp, "", unicastUp},
		"A5 another router of the first LAN":  {upIface, false, onUp, "", down},
		"B2 for another router":               {lanIface, true, onLAN, "10.0.1.9", refused},
		"B2 for another interface":            {lanIface, true, far, ownOnUp, refused},
		"B2 an option that is blank":          {lanIface, true, onLAN, "0.0.0.0", refused},
		"B3 the DR of the first LAN":          {lanIface, true, onLAN, "", multicastUp},
		"B3 not the DR":                       {lanIface, false, onLAN, "", refused},
		"B3 a source that is elsewhere":       {lanIface, true, onUp, "", refused},
		"B4 for this router":                  {lanIface, false, far, ownOnLAN, multicastUp},
	} {
		t.Run(name, func(t *testing.T) {
			r := newUMPRouter(t)
			if c.dr {
				r.setTree(netip.MustParseAddr(nextHop), c.iif)
			}
			in, arriving := []*memoryPort{r.up, r.lan}[c.iif], c.plain
			if c.named != "" {
				arriving = naming(c.named, c.plain)
			}
			in.deliver(arriving.Frame())

			switch climbing := r.up.copyOf(naming(nextHop, c.plain)); c.want {
			case refused:
				in.awaitDrops(drops{"wrong_interface": 1})
			case multicastUp:
				r.up.expect(climbing)
			case unicastUp:
				r.up.expect(patched(climbing, 0, nextMAC[:]...))
			case down:
			}
			if c.want != refused {
				r.leaf.expect(r.leaf.copyOf(c.plain))
				if in != r.lan {
					r.lan.expect(r.lan.copyOf(c.plain))
				}
			}
			r.expectNoMore()
		})
	}
}

func TestTheUnicastHopEndsInMulticast(t *testing.T) {
	r, plain := newUMPRouter(t), sentBy("10.0.1.7")
	r.lan.deliver(naming(ownOnLAN, plain).With(func(p *packet) { p.To = r.lan.link.MAC }).Frame())
	r.up.expect(r.up.copyOf(naming(nextHop, plain)))
	r.leaf.expect(r.leaf.copyOf(plain))
}

func TestUMPKeepsOtherOptionsAndFragmentsAsTheyAre(t *testing.T) {
	r, plain := newUMPRouter(t, lanIface), sentBy("10.0.1.7")
	plain.ID, plain.Flags, plain.FragmentOffset = 9, layers.IPv4MoreFragments, 100
	with := func(options ...layers.IPv4Option) packet {
		return plain.With(func(p *packet) { p.Options = options })
	}
	r.lan.deliver(with(routerAlert, umpOption(ownOnLAN), timestamp).Frame(), with(routerAlert).Frame())
	r.up.expect(r.up.copyOf(with(routerAlert, umpOption(nextHop), timestamp)), r.up.copyOf(with(umpOption(nextHop), routerAlert)))
	r.leaf.expect(r.leaf.copyOf(with(routerAlert, timestamp)), r.leaf.copyOf(with(routerAlert)))
}

func TestADatagramThatTheOptionMakesTooBig(t *testing.T) {
	r, full := newUMPRouter(t, lanIface), sentBy("10.0.1.7").Numbered(0, 1500-28)
	r.lan.deliver(full.Frame())
	defragmenter := ip4defrag.NewIPv4Defragmenter()
	var whole *layers.IPv4
	for _, frame := range r.up.take(2) {
		ip := decode4(t, frame)
		if ip.Length > 1500 || len(ip.Options) != 1 || !bytes.Equal(ip.Options[0].OptionData, umpOption(nextHop).OptionData) {
			t.Fatalf("bad fragment %x", ip.Contents)
		}
		ip.Length, ip.IHL = ip.Length-inet.UMPLen, 5 // the defragmenter knows no options
		var err error
		whole, err = defragmenter.DefragIPv4(ip)
		check(t, err)
	}
	if whole == nil || !bytes.Equal(whole.Payload, decode4(t, full.Frame()).Payload) {
		t.Error("the fragments do not make the datagram")
	}
	r.leaf.expect(r.leaf.copyOf(full))

	full.Flags = layers.IPv4DontFragment
	crowded := sentBy("10.0.1.7").With(func(p *packet) {
		p.Options = []layers.IPv4Option{{OptionType: 30, OptionLength: 36, OptionData: make([]byte, 34)}}
	})
	r.lan.deliver(full.Frame(), crowded.Frame())
	r.leaf.expect(r.leaf.copyOf(full), r.leaf.copyOf(crowded))
	r.up.awaitDrops(drops{"too_big": 2})
	r.expectNoMore()
}

func TestMalformedUMPOptions(t *testing.T) {
	r := newUMPRouter(t, lanIface)
	short := layers.IPv4Option{OptionType: 152, OptionLength: 4, OptionData: []byte{0, 0}}
	for _, options := range [][]layers.IPv4Option{{short}, {umpOption(ownOnLAN), umpOption(ownOnLAN)}, {{OptionType: 30, OptionLength: 4, OptionData: []byte{0, 0}}}} {
		frame := sentBy("10.0.1.7").With(func(p *packet) { p.Options = options }).Frame()
		if options[0].OptionType == 30 { // runs past the header, with the same checksum
			frame = patched(frame, etherLen+20, 29, 0xff, 0, 5)
		}
		r.lan.deliver(frame)
	}
	r.lan.deliver(udp6.Frame())
	r.lan.awaitDrops(drops{"malformed": 4})
	r.expectNoMore()
}

func TestAnUMPBorderPuntsWhatClimbsAndNothingElse(t *testing.T) {
	r, plain := newUMPRouter(t), sentBy("192.0.2.1")
	r.setTree(netip.Addr{})
	border := umpRoute
	border.Punt, border.Watch = true, mfib.SetOf(lanIface)
	r.set(border)

	r.up.deliver(plain.Frame())
	r.lan.expect(r.lan.copyOf(plain))
	r.lan.deliver(naming(ownOnLAN, plain).Frame(), plain.Frame())
	r.leaf.expect(r.leaf.copyOf(plain), r.leaf.copyOf(plain))
	if e := nextEvent(t, r.events); e.Signal != mfib.Punt || e.Iface != lanIface || !bytes.Equal(e.Packet, r.up.copyOf(naming(ownOnLAN, plain))[etherLen:]) {
		t.Errorf("got %+v, want the packet that names this router", e)
	}
	if e := nextEvent(t, r.events); e.Signal != mfib.Notice || e.Accepted {
		t.Errorf("got %+v, want a notice of the refused packet", e)
	}
	r.expectNoMore()
}

func TestUMPAllocatesNothing(t *testing.T) {
	r := newUMPRouter(t, lanIface)
	frames := [][]byte{sentBy("10.0.1.7").Frame(), naming(ownOnLAN, udp4).Frame()}
	allocations := testing.AllocsPerRun(200, func() {
		for _, f := range frames {
			r.lan.devices[0].Deliver(f)
		}
		for n := 0; n < 2*len(frames); time.Sleep(time.Microsecond) {
			n += r.up.drain(discard) + r.leaf.drain(discard)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations for %d packets", allocations, len(frames))
	}
}
