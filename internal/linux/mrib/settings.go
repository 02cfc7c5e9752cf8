package mrib

import (
	"maps"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"ramify/internal/linux/generic"
	"ramify/internal/packet/inet"
)

// The kernel announces the host's joins and leaves since Linux 6.13, and never those of
// a stacked device in another namespace.
const (
	rtnlIPv4Groups, rtnlIPv6Groups = 37, 38

	groupPoll  = 250 * time.Millisecond
	leastPause = 5 * time.Millisecond
)

// watchGroups has a change of the host's groups noted as one of links.
func (w *watcher) watchGroups(routeSocket int, lists groupLists) {
	if subscribe(routeSocket, rtnlIPv4Groups, rtnlIPv6Groups) == nil {
		lists.groups = [inet.Families]*os.File{}
	}
	var groups map[int][]netip.Addr
	var macs string
	changed := func() bool {
		groupsBefore, macsBefore := groups, macs
		groups, _ = lists.read() // Links reports the errors
		macs, _ = readList(lists.macs)
		return macs != macsBefore || !maps.EqualFunc(groups, groupsBefore, slices.Equal)
	}
	changed()
	w.readers.Go(func() {
		for ; ; time.Sleep(leastPause) {
			select {
			case <-w.stopping:
				return
			case <-time.After(groupPoll - leastPause):
			case <-w.reported:
			}
			if changed() {
				w.note(true)
			}
		}
	})
}

// Reported says that this machine has sent IGMP or MLD, so that its groups are worth
// a look now. Any goroutine may call it.
func (w *watcher) Reported() {
	select {
	case w.reported <- struct{}{}:
	default:
	}
}

// watchEthtool does the same for a change of a device's queues, which only
// ethtool's own netlink family announces. A kernel may lack that.
func (w *watcher) watchEthtool() error {
	family, found, err := generic.Family(unix.ETHTOOL_GENL_NAME)
	if !found {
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
