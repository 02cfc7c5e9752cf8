package mrib

import (
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ramify/internal/lab"
	"ramify/internal/test/labtest"
)

// A change that follows the news of an overrun must be heard of again, however
// long the reader is held up after giving that news.
func TestAnOverrunIsOverBeforeItIsAnnounced(t *testing.T) {
	l := labtest.Build(t, lab.Wire("a", "r", "a"))
	w := &watcher{ready: make(chan struct{}, 1), stopping: make(chan struct{}), settle: time.NewTimer(0)}
	var fd int
	var socket *os.File
	labtest.Check(t, l.Node("r").Do(func() (err error) {
		fd, socket, err = w.listen(unix.NETLINK_ROUTE, unix.RTNLGRP_IPV4_ROUTE)
		return err
	}))
	defer func() { labtest.Check(t, w.stop()) }()
	labtest.Check(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0))
	events := func() int16 {
		polled := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
		if _, err := unix.Poll(polled, 0); err != nil {
			return -1
		}
		return polled[0].Revents
	}
	next := netip.MustParseAddr("198.18.0.0")
	change := func() {
		next = next.Next()
		labtest.Check(t, l.Node("r").AddRoute(netip.PrefixFrom(next, 32), l.Node("a").Ports[0], 1))
	}
	labtest.Await(t, "an overrun", func() bool { change(); return events() == unix.POLLIN|unix.POLLERR })

	func() {
		w.mu.Lock() // which holds the reader at its announcement
		defer w.mu.Unlock()
		w.readers.Go(func() { w.read(socket) })
		labtest.Await(t, "the kernel to deliver again", func() bool { return events() == 0 })
	}()
	<-w.Ready()
	if got := w.Changes(); !got.Links || !slices.Equal(got.Routes, everywhere) {
		t.Errorf("after an overrun anything may have changed, not just %+v", got)
	}
	change()
	labtest.Await(t, "the next change", func() bool { return len(w.Changes().Routes) > 0 })
}
