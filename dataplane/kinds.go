package dataplane

import (
	"errors"
	"fmt"

	"ramify/internal/linux/xdp"
)

// A kind is the control side of one way to reach a device: it makes a nic's sockets,
// and keeps them fit. The workers see only the rings, which are alike in all kinds.
type kind interface {
	// carries reports whether the ports of a kernel device belong to this nic.
	carries(ifindex int) bool
	// open starts to serve one of the nic's ports, and shut undoes that.
	open(*Port) error
	shut(*Port) error
	// follow adjusts to the state of the device and of the ports. After an error
	// they must be attached anew.
	follow(Trunk) error
	// choose moves to another mode, or stays as it was. The mode may need errOtherKind.
	choose(XDP) error
	chosen() XDP
	// steer puts a port's role into effect.
	steer(*Port) error
	// stale reports whether the device has changed without notice, and needs a follow.
	stale() bool
	mode() (mode, why string)
	// collect adds the drops outside the workers since the last call to the ports'.
	collect(*Port) error
	// close stops the nic, and leaves the device as it was found.
	close() error
}

var errOtherKind = errors.New("the mode needs another kind of port")

// newKind returns the kind that suits a device and a choice.
func (n *nic) newKind(choice XDP, headerless bool) (k kind, err error) {
	sockets := func(why string) (kind, error) { return &socketKind{nic: n, choice: choice, why: why}, nil }
	switch {
	case choice == xdp.Off:
		return sockets("that mode is configured")
	case headerless && choice == xdp.Auto:
		return sockets("it has no Ethernet header")
	case headerless:
		return nil, fmt.Errorf("%s: XDP mode %q cannot be had: it has no Ethernet header; remove the key xdp", n.device.Name, choice)
	}
	err = n.plane.slowly(func() (err error) {
		k, err = n.attachXDP(choice)
		return err
	})
	if why, unsuited := errors.AsType[xdp.Unsuited](err); unsuited && choice == xdp.Auto {
		return sockets(string(why))
	}
	return k, err
}

// choose moves the device to a mode, or leaves it in the one that it has.
func (n *nic) choose(choice XDP) error {
	before := n.kind.chosen()
	err := n.kind.choose(choice)
	if !errors.Is(err, errOtherKind) {
		return err
	}
	if err = n.replaceKind(choice); err != nil {
		return errors.Join(err, n.replaceKind(before))
	}
	return nil
}

func (n *nic) replaceKind(choice XDP) error {
	errs := []error{n.kind.close()}
	for _, port := range n.ports {
		errs = append(errs, port.collectHost(), n.plane.slowly(func() error { return n.kind.shut(port) }))
	}
	k, err := n.newKind(choice, n.ports[0].link.Headerless)
	if err != nil {
		n.kind = &socketKind{nic: n, choice: choice} // which serves nothing, and fails its next follow
		return err
	}
	n.kind = k
	for _, port := range n.ports {
		port.link.XDP = choice
		errs = append(errs, k.open(port))
	}
	return errors.Join(errs...)
}
