package xdp

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"ramify/internal/linux/generic"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Features are what a driver declares that it can do: enum netdev_xdp_act of
// linux/netdev.h.
type Features uint64

// The features that matter here.
const (
	HasXDP      Features = 1 << 0
	HasRedirect Features = 1 << 1
	HasTransmit Features = 1 << 2 // it sends what another device's program redirects
	HasZeroCopy Features = 1 << 3
	HasPieces   Features = 1 << 5 // it can receive a packet into several pages
)

// From linux/netdev.h.
const (
	commandDevGet   = 1
	commandDevGone  = 3
	attrIfindex     = 1
	attrXDPFeatures = 3
	genericHeader   = 4 // the size of struct genlmsghdr
)

var errNoNetdevFamily = errors.New("the netlink family netdev came with Linux 6.3")

// A netdev is a socket of the netlink family of that name.
type netdev struct {
	*netlink.Conn
	family genetlink.Family
}

func openNetdev() (n netdev, err error) {
	var found bool
	if n.family, found, err = generic.Family("netdev"); !found {
		return n, cmp.Or(err, errNoNetdevFamily)
	}
	n.Conn, err = netlink.Dial(unix.NETLINK_GENERIC, nil)
	return n, err
}

func (n netdev) request(flags netlink.HeaderFlags, attrs []byte) netlink.Message {
	return netlink.Message{
		Header: netlink.Header{Type: netlink.HeaderType(n.family.ID), Flags: netlink.Request | flags},
		Data:   append([]byte{commandDevGet, n.family.Version, 0, 0}, attrs...),
	}
}

// readDevices adds what some messages say to a map by interface index.
func readDevices(messages []netlink.Message, into map[int]Features) {
	for _, m := range messages {
		var index int
		var features Features
		attrs, err := netlink.NewAttributeDecoder(m.Data[min(genericHeader, len(m.Data)):])
		for err == nil && attrs.Next() {
			switch attrs.Type() {
			case attrIfindex:
				index = int(attrs.Uint32())
			case attrXDPFeatures:
				features = Features(attrs.Uint64())
			}
		}
		if into[index] = features; index == 0 || m.Data[0] == commandDevGone {
			delete(into, index)
		}
	}
}

func readFeatures(ifindex int) (Features, error) {
	n, err := openNetdev()
	if err != nil {
		return 0, err
	}
	defer n.Close()
	attrs := netlink.NewAttributeEncoder()
	attrs.Uint32(attrIfindex, uint32(ifindex))
	question, _ := attrs.Encode() // a number cannot fail
	replies, err := n.Execute(n.request(0, question))
	devices := map[int]Features{}
	readDevices(replies, devices)
	return devices[ifindex], err
}

// A FeatureWatch follows the features of a namespace's devices. They change as programs
// come and go, on a veth even those of its far end.
type FeatureWatch struct {
	socket netdev // zero if the kernel lists no features
	reader sync.WaitGroup

	mu      sync.Mutex
	devices map[int]Features
}

// WatchFeatures calls changed, from another goroutine, after each change until Close.
func WatchFeatures(changed func()) (*FeatureWatch, error) {
	n, err := openNetdev()
	if errors.Is(err, errNoNetdevFamily) {
		return new(FeatureWatch), nil
	}
	if err != nil {
		return nil, fmt.Errorf("following XDP features: %w", err)
	}
	for _, group := range n.family.Groups {
		if group.Name == "mgmt" {
			err = n.JoinGroup(group.ID)
		}
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("following XDP features: %w", err), n.Close())
	}
	w := &FeatureWatch{socket: n, devices: map[int]Features{}}
	w.reader.Go(func() { w.read(changed) })
	return w, nil
}

func (w *FeatureWatch) read(changed func()) {
	for err := error(unix.ENOBUFS); err == nil || errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.EBUSY); {
		if err != nil { // it has missed some, or has yet to start
			_, _ = w.socket.Send(w.socket.request(netlink.Dump, nil)) // Receive meets the same error
		}
		var messages []netlink.Message
		messages, err = w.socket.Receive()
		w.mu.Lock()
		readDevices(messages, w.devices)
		w.mu.Unlock()
		changed()
	}
}

// Refusal says why a device that has a native program cannot send what another's
// redirects. It is empty if it can.
func (w *FeatureWatch) Refusal(ifindex int, d Driver) string {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case w.devices[ifindex]&HasTransmit != 0:
		return ""
	case d.Unlisted && slices.Contains([]string{"i40e", "ice", "igb", "igc", "ixgbe", "mlx5_core", "virtio_net"}, d.Name):
		return ""
	case d.Unlisted:
		return "before Linux 6.3 the kernel does not say whether it sends XDP frames"
	case d.Name == "veth":
		return "its far end has neither XDP nor GRO; there, run `ethtool -K NAME gro on`"
	}
	return "its driver does not send XDP frames"
}

// Close ends the watch.
func (w *FeatureWatch) Close() error {
	if w.socket.Conn == nil {
		return nil
	}
	defer w.reader.Wait()
	return w.socket.Close()
}
