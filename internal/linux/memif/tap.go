package memif

import (
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A Tap is the device through which the kernel has its part in a memif link. Each Read
// and Write is one frame.
type Tap struct {
	Name string
	*os.File
	fd int
}

// OpenTap makes a device in the calling thread's network namespace, and sets it up. That
// goes at Close. A tap that has the name already is used as it is, and stays.
func OpenTap(name string) (*Tap, error) {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("%s: memif needs /dev/net/tun: %w", name, err)
	}
	t := &Tap{Name: name, fd: fd}
	if err := t.attach(); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", name, err), unix.Close(fd))
	}
	t.File = os.NewFile(uintptr(fd), name)
	return t, nil
}

func (t *Tap) attach() error {
	_, absent := net.InterfaceByName(t.Name)
	request, err := unix.NewIfreq(t.Name)
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	switch err := unix.IoctlIfreq(t.fd, unix.TUNSETIFF, request); {
	case errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EBUSY):
		return errors.New("memif needs that name for a tap of one queue, and another device or program has it; choose another")
	case err != nil:
		return fmt.Errorf("making its tap: %w", err)
	}
	// Without offloads, the kernel hands over whole frames with their checksums.
	if err := errors.Join(unix.IoctlSetInt(t.fd, unix.TUNSETOFFLOAD, 0), t.setCarrier(false)); err != nil || absent == nil {
		return err
	}
	return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: t.Name}})
}

func (t *Tap) setCarrier(on bool) error {
	var carrier int
	if on {
		carrier = 1
	}
	return unix.IoctlSetPointerInt(t.fd, unix.TUNSETCARRIER, carrier)
}

// Deliver is Write without its lock. The kernel counts what it drops.
func (t *Tap) Deliver(frame []byte) { _, _ = unix.Write(t.fd, frame) }

// Gone reports whether the device has been deleted.
func (t *Tap) Gone() bool { return unix.IoctlIfreq(t.fd, unix.TUNGETIFF, new(unix.Ifreq)) != nil }
