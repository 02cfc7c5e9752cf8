// Package mrib is the kernel's view of the network, over netlink: the unicast
// routes that multicast follows backwards, and the links with their addresses.
//
// It keeps no copy of the routing table. Each lookup asks the kernel, so policy
// rules apply and a full BGP table costs no memory; notifications only say when
// to ask again. One goroutine may use an MRIB.
package mrib

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// An MRIB follows the network namespace in which it was opened.
type MRIB struct {
	*watcher
	kernel *netlink.Handle
	groups groupLists
	links  map[int]Link // by index, as Links last found them
}

// Open starts to follow the kernel. Call Links whenever Changes asks for it.
func Open() (*MRIB, error) {
	kernel, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	m := &MRIB{kernel: kernel}
	if m.groups, err = openGroupLists(); err == nil {
		m.watcher, err = watch(m.groups)
	}
	if err != nil {
		kernel.Close()
		return nil, errors.Join(fmt.Errorf("subscribing to the kernel's changes: %w", err), m.groups.close())
	}
	if _, err := m.Links(); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

// Close stops following.
func (m *MRIB) Close() error {
	m.kernel.Close()
	return errors.Join(m.stop(), m.groups.close())
}

// dump repeats a listing that a concurrent change has made inconsistent. It
// settles for the last try, since that change will be notified.
func dump[T any](list func() ([]T, error)) (items []T, err error) {
	for range 5 {
		if items, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			return items, err
		}
	}
	return items, nil
}

func addrOf(ip net.IP) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a.Unmap()
}
