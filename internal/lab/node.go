package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// A Node is a network namespace: a router or a host.
type Node struct {
	Name    string
	Ports   []*Port
	Netlink *netlink.Handle // reaches the namespace from any thread

	lab    *Lab
	number int // the host part of its addresses
	ns     netns.NsHandle
}

func (l *Lab) newNode(name string, number int) (*Node, error) {
	n := &Node{Name: name, lab: l, number: number}
	err := <-onThread(func() (err error) {
		n.ns, err = netns.New()
		return err
	})
	if err != nil {
		return nil, err
	}
	l.onClose(n.ns.Close)
	err = n.Do(func() (err error) {
		n.Netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		return err
	})
	if err != nil {
		return nil, err
	}
	l.onClose(func() error { n.Netlink.Close(); return nil })
	return n, errors.Join(
		n.Netlink.LinkSetUp(loopback),
		// The links are new and their addresses distinct, so they are usable at once.
		n.Sysctl("ipv6/conf/default/accept_dad", "0"),
		n.Sysctl("ipv6/conf/default/addr_gen_mode", "1"),
		n.Sysctl("ipv6/conf/default/router_solicitations", "0"),
		n.Sysctl("ipv6/conf/default/keep_addr_on_down", "1"),
		n.Sysctl("ipv4/conf/all/rp_filter", "0"),
		n.Sysctl("ipv4/conf/default/rp_filter", "0"))
}

var loopback = &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo", Index: 1}}

// onThread runs f on a thread of its own, which ends with it.
func onThread(f func() error) <-chan error {
	done := make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() == unix.Getpid() {
			// The main thread never ends, and would hold a namespace for good.
			defer runtime.UnlockOSThread()
			done <- <-onThread(f)
			return
		}
		done <- f()
	}()
	return done
}

// Do runs f inside the namespace. The sockets that f opens stay in it; the
// goroutines that f starts do not.
func (n *Node) Do(f func() error) error {
	return <-onThread(func() error {
		if err := netns.Set(n.ns); err != nil {
			return fmt.Errorf("entering %s: %w", n.Name, err)
		}
		return f()
	})
}

// Sysctl sets one of the namespace's settings, named by its path below /proc/sys/net.
func (n *Node) Sysctl(key, value string) error {
	return n.Do(func() error { return os.WriteFile("/proc/sys/net/"+key, []byte(value), 0) })
}

// Port returns the node's interface on a link, or nil.
func (n *Node) Port(link string) *Port {
	for _, p := range n.Ports {
		if p.Link.Name == link {
			return p
		}
	}
	return nil
}

// Loopback returns the node's own address: 10.255.0.n, or fd00:ff::n.
func (n *Node) Loopback(f inet.Family) netip.Addr { return address(f, loopbackSubnet, n.number) }

const loopbackSubnet = 255

func address(f inet.Family, subnet, host int) netip.Addr {
	if f == inet.IPv4 {
		return netip.AddrFrom4([4]byte{10, byte(subnet), 0, byte(host)})
	}
	return netip.AddrFrom16([16]byte{0xfd, 3: byte(subnet), 15: byte(host)})
}

// AddLoopback gives the node an address on no link.
func (n *Node) AddLoopback(a netip.Addr) error {
	return n.Netlink.AddrReplace(loopback, &netlink.Addr{IPNet: ipNet(netip.PrefixFrom(a, a.BitLen())), Flags: unix.IFA_F_NODAD})
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

var families = [...]inet.Family{inet.IPv4, inet.IPv6}
