package xdp

import (
	"bytes"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"ramify/internal/test/labtest"
	"ramify/internal/test/xdptest"
	"ramify/ring"
)

func TestFramesHoldEveryMTUWithItsTags(t *testing.T) {
	for mtu := 68; mtu <= 16366; mtu++ {
		for _, m := range []Mode{ZeroCopy, Native, Generic} {
			c := FramesFor(mtu, m)
			if c.Longest() < 14+4+mtu {
				t.Fatalf("%s, MTU %d: %+v holds %d bytes", m, mtu, c, c.Longest())
			}
			// As igb_configure_srrctl has it, with two tags and the check sequence.
			if buffer := (c.FrameSize - ring.Headroom) >> 10 << 10; m == ZeroCopy && c.Span == 1 && buffer < 14+8+mtu+4 {
				t.Fatalf("MTU %d: the NIC's buffer has %d bytes", mtu, buffer)
			}
			if s := splitFor(mtu, m, c); s.Most != 0 && int(s.Least) <= 14+8+mtu {
				t.Fatalf("MTU %d: a frame of %d bytes passes for a piece", mtu, s.Least)
			}
		}
	}
	if c := FramesFor(1500, Native); c.FrameSize != 2048 {
		t.Errorf("copy mode spends %d bytes on a standard frame", c.FrameSize)
	}
}

func TestNoPieceOfAFrameIsTakenForAPacket(t *testing.T) {
	near, _ := newWire(t, 0, 0)
	a := mustAttach(t, near)
	labtest.Check(t, a.objects.Splits.Put(uint32(0), splitFor(3000, ZeroCopy, FramesFor(3000, ZeroCopy))))
	const drop, redirect = 1, 4
	packet, other := xdptest.To("239.1.1.1").Frame(), bytes.Repeat([]byte{1}, nicBuffer)
	full := append(bytes.Clone(packet), make([]byte, nicBuffer-len(packet))...)
	for i, c := range []struct {
		frame []byte
		want  uint32
	}{
		{packet, redirect}, {xdptest.To("239.1.1.1").Numbered(0, 3000-28).Frame(), redirect},
		{other, drop}, {packet, drop}, {packet, redirect},
		{other[16:], drop}, {full, drop}, {packet, drop}, {packet, redirect},
	} {
		if got, err := a.objects.Ramify.Run(&ebpf.RunOptions{Data: c.frame}); err != nil || got != c.want {
			t.Errorf("buffer %d: the verdict is %d (%v), want %d", i, got, err, c.want)
		}
	}
	var s steerSplit
	if err := a.objects.Splits.Lookup(uint32(0), &s); err != nil || s.Dropped != 2 {
		t.Errorf("%d frames are counted (%v), want 2", s.Dropped, err)
	}
}

func TestAutoAvoidsTheModesThatLoseFrames(t *testing.T) {
	const all = HasXDP | HasRedirect | HasZeroCopy
	for _, c := range []struct {
		driver Driver
		want   Mode
	}{
		{Driver{Name: "ice", Features: all, Module: true}, ZeroCopy},
		{Driver{Name: "ice", Unlisted: true}, ZeroCopy},
		{Driver{Name: "ena", Features: HasXDP | HasRedirect}, Native},
		{Driver{Name: "virtio_net", Features: all}, ZeroCopy},
		{Driver{Name: "virtio_net", Features: all, Module: true}, Native},
		{Driver{Name: "ixgbevf", Features: HasXDP}, Generic},
		{Driver{Name: "ixgbevf", Unlisted: true}, Generic},
		{Driver{Name: "nfp", Unlisted: true}, Generic},
		{Driver{Name: "nfp", Features: all}, ZeroCopy},
		{Driver{Name: "hv_netvsc", Features: HasXDP | HasRedirect}, Generic},
		{Driver{Name: "bonding", Features: all, Bond: true}, Generic},
	} {
		for _, m := range []Mode{ZeroCopy, Native, Generic} {
			if why := c.driver.Objection(m, Auto); (why == "") != (m == c.want) {
				t.Errorf("%+v should get %s, but against %s there is %q", c.driver, c.want, m, why)
			}
			if m == c.want {
				break
			}
		}
	}
}

func TestANamedModeIsHadOrRefused(t *testing.T) {
	near, far := newWire(t, 0, 0)
	a := mustAttach(t, near)
	choose := func(c Choice) error {
		return near.Node.Do(func() error {
			if err := a.Choose(c); err != nil {
				return err
			}
			return a.bind()
		})
	}
	labtest.Check(t, choose(UseGeneric))
	expectWorking(t, far, a, Generic, "that mode is configured; but "+a.Driver.Risk(Generic))
	labtest.Check(t, choose(UseCopy))
	expectWorking(t, far, a, Native, "that mode is configured")
	expectError(t, choose(UseZeroCopy), `eth0: XDP mode "zero-copy" cannot be had: the driver has no zero-copy; choose another, or "auto"`)
	expectWorking(t, far, a, Native, "that mode is configured")
	labtest.Check(t, choose(Auto))
	expectNative(t, far, a)
}

// zeroCopyBelow plays a driver that, like stmmac, has zero-copy on some queues only.
func zeroCopyBelow(limit int) func(*Attachment) {
	return func(a *Attachment) {
		a.Driver.Features |= HasZeroCopy
		a.openSocket = func(ifindex, queue int, zeroCopy bool, c ring.Config) (*ring.Socket, error) {
			if zeroCopy && queue >= limit {
				return nil, unix.EINVAL
			}
			return ring.Open(ifindex, queue, false, c)
		}
	}
}

func TestZeroCopyIsForEveryQueueOrNone(t *testing.T) {
	near, far := newWire(t, 4, 0)
	a, err := tryAttach(t, near, zeroCopyBelow(2))
	labtest.Check(t, err)
	if a.Mode != Native || a.Why != "the driver refused zero-copy on queue 2: invalid argument" || a.Rings.FrameSize != 2048 {
		t.Errorf("the mode is %s because %s, with %+v", a.Mode, a.Why, a.Rings)
	}
	if got := spread(t, far, a); len(got) != 4 || unserved(t, a) > 0 {
		t.Errorf("the queues received %v", got)
	}
	labtest.Check(t, a.Close())

	_, err = tryAttach(t, near, zeroCopyBelow(2), func(a *Attachment) { a.options.Choice = UseZeroCopy })
	expectError(t, err, `eth0: XDP mode "zero-copy" cannot be had: the driver refused zero-copy on queue 2: invalid argument; choose another, or "auto"`)
}
