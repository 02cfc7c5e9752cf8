package mrib

import (
	"errors"
	"maps"
	"slices"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The kernel announces the host's joins and leaves since Linux 6.13.
const (
	rtnlIPv4Groups, rtnlIPv6Groups = 37, 38
	groupPoll                      = 250 * time.Millisecond // before that
)

// watchGroups has a change of the host's groups noted as one of links.
func (w *watcher) watchGroups(routeSocket int, lists groupLists) {
	if subscribe(routeSocket, rtnlIPv4Groups, rtnlIPv6Groups) == nil {
		return
	}
	known, _ := lists.read() // Links reports the errors
	w.readers.Go(func() {
		ticker := time.NewTicker(groupPoll)
		defer ticker.Stop()
		for {
			select {
			case <-w.stopping:
				return
			case <-ticker.C:
			}
			if now, _ := lists.read(); !maps.EqualFunc(now, known, slices.Equal) {
				known = now
				w.note(true)
			}
		}
	})
}

// watchEthtool does the same for a change of a device's queues, which only
// ethtool's own netlink family announces. A kernel may lack that.
func (w *watcher) watchEthtool() error {
	family, err := netlink.GenlFamilyGet(unix.ETHTOOL_GENL_NAME)
	if errors.Is(err, unix.ENOENT) {
		return nil
	}
	if err != nil {
		return err
	}
	var groups []int
	for _, g := range family.Groups {
		groups = append(groups, int(g.ID))
	}
	_, socket, err := w.listen(unix.NETLINK_GENERIC, groups...)
	if err != nil {
		return err
	}
	w.readers.Go(func() {
		receive(socket, func(m *syscall.NetlinkMessage) {
			if len(m.Data) > 0 && m.Data[0] == unix.ETHTOOL_MSG_CHANNELS_NTF {
				w.note(true)
			}
		}, func() { w.note(true) })
	})
	return nil
}
