// Package mrib is the kernel's view of the network, over netlink: the unicast
// routes that multicast follows backwards, and the links with their addresses.
//
// It keeps no copy of the routing table. Each lookup asks the kernel, so policy
// rules apply and a full BGP table costs no memory; notifications only say when
// to ask again. One goroutine at a time may call Links, and another the rest.
package mrib

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// An MRIB follows the network namespace in which it was opened.
type MRIB struct {
	*watcher
	kernel   *netlink.Handle // for Links, whose requests wait for a lock that lookups do not need
	routes   *netlink.Handle
	nextHops *nextHops
	groups   groupLists
	links    atomic.Pointer[map[int]Link] // by index, as Links last found them

	fallbacks map[fallback][]Route
}

// Open starts to follow the kernel. Call Links whenever Changes asks for it.
func Open() (*MRIB, error) {
	m := &MRIB{fallbacks: map[fallback][]Route{}}
	m.links.Store(&map[int]Link{})
	var errs [3]error
	m.kernel, errs[0] = netlink.NewHandle(unix.NETLINK_ROUTE)
	m.routes, errs[1] = netlink.NewHandle(unix.NETLINK_ROUTE)
	m.nextHops, errs[2] = openNextHops()
	err := errors.Join(errs[:]...)
	if err != nil {
		m.closeSockets()
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	if m.groups, err = openGroupLists(); err == nil {
		m.watcher, err = watch(m.groups)
	}
	if err != nil {
		m.closeSockets()
		return nil, errors.Join(fmt.Errorf("subscribing to the kernel's changes: %w", err), m.groups.close())
	}
	if _, err := m.Links(); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

func (m *MRIB) closeSockets() {
	for _, handle := range []*netlink.Handle{m.kernel, m.routes} {
		if handle != nil {
			handle.Close()
		}
	}
	m.nextHops.Close()
}

// Changes takes what has changed.
func (m *MRIB) Changes() Changes {
	changes := m.watcher.Changes()
	if len(changes.Routes) > 0 {
		clear(m.fallbacks)
	}
	return changes
}

// Close stops following.
func (m *MRIB) Close() error {
	m.closeSockets()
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
