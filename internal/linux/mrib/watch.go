package mrib

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// Changes is what may differ since it was last taken.
type Changes struct {
	Links    bool
	Policies bool
	Routes   []netip.Prefix // an address within one of these may have another Route
}

var everywhere = []netip.Prefix{inet.IPv4.Everywhere(), inet.IPv6.Everywhere()}

const (
	// maxPrefixes is how many changed prefixes are worth telling apart.
	maxPrefixes = 64
	// settleTime is when to look again after a link or address event. The kernel
	// announces those before it removes their routes, which it does in silence.
	settleTime = 100 * time.Millisecond
)

// A watcher gathers the kernel's notifications, in bounded memory.
type watcher struct {
	sockets  []*os.File
	ready    chan struct{}
	stopping chan struct{}
	reported chan struct{}
	readers  sync.WaitGroup
	settle   *time.Timer
	ipsec    bool // the kernel has it

	mu      sync.Mutex
	pending Changes
	named   map[int]bool // the links that the answer to some lookup has named
}

func watch(groups groupLists) (*watcher, error) {
	w := &watcher{ready: make(chan struct{}, 1), stopping: make(chan struct{}), reported: make(chan struct{}, 1), named: map[int]bool{}}
	w.settle = time.AfterFunc(settleTime, func() { w.note(false, everywhere...) })
	w.settle.Stop()
	fd, socket, err := w.listen(unix.NETLINK_ROUTE,
		unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_NEXTHOP,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE)
	if err == nil {
		w.readers.Go(func() { w.read(socket) })
		w.watchGroups(fd, groups)
		err = errors.Join(w.watchEthtool(), w.watchPolicies())
	}
	if err != nil {
		return nil, errors.Join(err, w.stop())
	}
	return w, nil
}

// listen opens a socket, until stop, for some groups of notifications.
func (w *watcher) listen(protocol int, groups ...int) (fd int, socket *os.File, err error) {
	if fd, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol); err != nil {
		return 0, nil, err
	}
	socket = os.NewFile(uintptr(fd), "netlink")
	w.sockets = append(w.sockets, socket)
	return fd, socket, errors.Join(unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}), subscribe(fd, groups...))
}

func subscribe(fd int, groups ...int) (err error) {
	for _, group := range groups {
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, group))
	}
	return err
}

func (w *watcher) stop() (err error) {
	close(w.stopping)
	for _, socket := range w.sockets {
		err = errors.Join(err, socket.Close())
	}
	w.readers.Wait()
	w.settle.Stop()
	return err
}

// Ready fires when there are changes to take.
func (w *watcher) Ready() <-chan struct{} { return w.ready }

// Changes takes what has changed.
func (w *watcher) Changes() Changes {
	w.mu.Lock()
	defer w.mu.Unlock()
	taken := w.pending
	w.pending = Changes{}
	return taken
}

// receive passes on a socket's notifications until it is closed, and calls missed
// when some were lost.
//
// The kernel reports an overrun once, and then drops in silence until the queue
// is empty. So the queue is emptied first: whatever changes after missed has been
// called is announced again.
func receive(socket *os.File, each func(*syscall.NetlinkMessage), missed func()) {
	buffer := make([]byte, 64<<10)
	for {
		n, err := socket.Read(buffer)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		var messages []syscall.NetlinkMessage
		if err == nil {
			messages, err = syscall.ParseNetlinkMessage(buffer[:n])
		}
		for i := range messages {
			each(&messages[i])
		}
		for again := err != nil; again; missed() {
			again = errors.Is(drain(socket, buffer), unix.ENOBUFS)
		}
	}
}

// drain discards what a socket holds, and returns the error that ends that.
func drain(socket *os.File, buffer []byte) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	failure := raw.Control(func(fd uintptr) {
		for err == nil {
			_, err = unix.Read(int(fd), buffer)
		}
	})
	return errors.Join(failure, err)
}

func (w *watcher) read(socket *os.File) { receive(socket, w.noteMessage, w.noteLinks) }

func (w *watcher) noteMessage(m *syscall.NetlinkMessage) {
	switch m.Header.Type {
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		w.note(false, destination(m)...)
	case unix.RTM_NEWLINK, unix.RTM_DELLINK, unix.RTM_NEWADDR, unix.RTM_DELADDR:
		w.noteLink(m)
	case unix.RTM_NEWMULTICAST, unix.RTM_DELMULTICAST:
		w.note(true)
	default:
		w.note(false, everywhere...)
	}
}

// destination returns the prefix of a route message.
func destination(m *syscall.NetlinkMessage) []netip.Prefix {
	attributes, _ := syscall.ParseNetlinkRouteAttr(m) // without them, anything may have changed
	for _, a := range attributes {
		if a.Attr.Type == unix.RTA_DST {
			if p := netip.PrefixFrom(addrOf(a.Value), int(nl.DeserializeRtMsg(m.Data).Dst_len)); p.IsValid() {
				return []netip.Prefix{p}
			}
		}
	}
	return everywhere
}

func (w *watcher) follow(index int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.named[index] = true
}

// noteLink takes a message about a link or an address, which both have the link's
// index in their second word. Only a link that routes lead through can change them.
func (w *watcher) noteLink(m *syscall.NetlinkMessage) {
	w.mu.Lock()
	named := len(m.Data) < 8 || w.named[int(binary.NativeEndian.Uint32(m.Data[4:]))]
	w.mu.Unlock()
	if w.note(true); named {
		w.settle.Reset(settleTime)
	}
}

// noteSnapshot has the routes looked up again if Route may judge them otherwise with
// new links. A link that gets its carrier back may revive routes that no answer named.
func (w *watcher) noteSnapshot(before, now map[int]Link) {
	changed := false
	w.mu.Lock()
	for index := range w.named {
		was, is := before[index], now[index]
		if changed = changed || was.Up != is.Up || was.Name != is.Name || was.VRF != is.VRF; was.Index != 0 && is.Index == 0 {
			delete(w.named, index)
		}
	}
	w.mu.Unlock()
	for index, was := range before {
		changed = changed || !was.Up && len(was.Addresses) > 0 && now[index].Up
	}
	if changed {
		w.note(false, everywhere...)
		w.settle.Reset(settleTime)
	}
}

// Reconsider has every route looked up again.
func (w *watcher) Reconsider() { w.note(false, everywhere...) }

func (w *watcher) noteLinks() {
	w.note(true, everywhere...)
	w.settle.Reset(settleTime)
}

func (w *watcher) note(links bool, routes ...netip.Prefix) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pending.Links = w.pending.Links || links
	for _, p := range routes {
		covers := func(q netip.Prefix) bool { return q.Bits() <= p.Bits() && q.Contains(p.Addr()) }
		if !slices.ContainsFunc(w.pending.Routes, covers) {
			w.pending.Routes = append(slices.DeleteFunc(w.pending.Routes, p.Overlaps), p)
		}
	}
	if len(w.pending.Routes) > maxPrefixes {
		w.pending.Routes = slices.Clone(everywhere)
	}
	select {
	case w.ready <- struct{}{}:
	default:
	}
}
