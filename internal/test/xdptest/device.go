package xdptest

import (
	"testing"

	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"ramify/internal/lab"
	"ramify/internal/test/labtest"
)

// Ethtool returns a way to the settings of a node's devices.
func Ethtool(tb testing.TB, n *lab.Node) (tool *ethtool.Ethtool) {
	tb.Helper()
	labtest.Check(tb, n.Do(func() (err error) {
		tool, err = ethtool.NewEthtool()
		return err
	}))
	tb.Cleanup(tool.Close)
	return tool
}

// Unprivileged runs f in a node, on a thread that has no capabilities but the
// given ones, which must be among the first 32.
func Unprivileged(n *lab.Node, f func() error, capabilities ...int) error {
	return n.Do(func() error {
		var sets [2]unix.CapUserData
		for _, c := range capabilities {
			sets[0].Effective |= 1 << c
			sets[0].Permitted |= 1 << c
		}
		if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
			return err
		}
		return f()
	})
}
