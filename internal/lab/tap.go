package lab

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// tapBacklog is how many frames wait in each queue for a slow reader.
const tapBacklog = 4096

// Tap diverts the port to a tap device, for a virtual machine to take the node's
// place on the link. It returns a file for each of the link's queues, open until
// the lab closes. Each frame in them follows a virtio-net header.
//
// The node keeps its addresses and routes, but receives nothing on the port any
// more, and so answers nothing. The diversion does not survive Unplug.
func (p *Port) Tap() ([]*os.File, error) {
	n := p.Node
	tap := &netlink.Tuntap{
		LinkAttrs: netlink.LinkAttrs{Name: fmt.Sprint("tap", p.Index)},
		Mode:      netlink.TUNTAP_MODE_TAP, Flags: netlink.TUNTAP_NO_PI | netlink.TUNTAP_VNET_HDR,
		Queues: max(p.Link.plan.Queues, 1), NonPersist: true,
	}
	if tap.Queues > 1 {
		tap.Flags |= netlink.TUNTAP_MULTI_QUEUE
	}
	err := n.Do(func() error { return n.Netlink.LinkAdd(tap) }) // the opener's namespace gets the device
	for _, queue := range tap.Fds {
		n.lab.onClose(queue.Close)
	}
	if err == nil {
		err = errors.Join(
			n.Sysctl("ipv6/conf/"+tap.Name+"/disable_ipv6", "1"),
			n.Netlink.LinkSetMTU(tap, cmp.Or(p.Link.plan.MTU, 1500)),
			n.Netlink.LinkSetTxQLen(tap, tapBacklog),
			n.Netlink.LinkSetUp(tap),
			n.redirect(p.Index, tap.Index), n.redirect(tap.Index, p.Index))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: diverting %s to a tap: %w", n.Name, p.Link.Name, err)
	}
	return tap.Fds, nil
}

// redirect sends all that one device receives out of another. Unlike a bridge,
// it has no opinion about any frame.
func (n *Node) redirect(from, to int) error {
	ingress := netlink.MakeHandle(0xffff, 0)
	return errors.Join(
		n.Netlink.QdiscAdd(&netlink.Ingress{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: from, Handle: ingress, Parent: netlink.HANDLE_INGRESS}}),
		n.Netlink.FilterAdd(&netlink.U32{ // without a selector it matches everything
			FilterAttrs: netlink.FilterAttrs{LinkIndex: from, Parent: ingress, Protocol: unix.ETH_P_ALL},
			Actions:     []netlink.Action{netlink.NewMirredAction(to)},
		}))
}

// addTap makes the port a tap that nobody has open.
func (p *Port) addTap() error {
	n := p.Node
	tap := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: p.Link.Name}, Mode: netlink.TUNTAP_MODE_TAP, Flags: netlink.TUNTAP_NO_PI}
	if err := n.Do(func() error { return n.Netlink.LinkAdd(tap) }); err != nil {
		return err
	}
	return errors.Join(n.Netlink.LinkSetHardwareAddr(tap, p.MAC[:]), n.Netlink.LinkSetMTU(tap, cmp.Or(p.Link.plan.MTU, 1500)), p.configure())
}

// Memif returns the path of the socket that a router has for the port, or "" if it is no memif.
func (p *Port) Memif() string {
	if !p.Link.plan.Memif {
		return ""
	}
	return filepath.Join(p.Node.lab.Dir, p.Link.Name+".memif")
}
