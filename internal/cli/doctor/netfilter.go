package doctor

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"strings"
	"unsafe"

	"github.com/google/nftables"
	"golang.org/x/sys/unix"
)

// This file finds the chains that have rules, or a policy of drop, on the hooks that a routed
// packet passes. Only root can see any.

var routingHooks = map[nftables.ChainHook]string{
	unix.NF_INET_PRE_ROUTING: "PREROUTING", unix.NF_INET_FORWARD: "FORWARD", unix.NF_INET_POST_ROUTING: "POSTROUTING",
}

func nftablesChains() (names []string) {
	families := map[nftables.TableFamily]string{nftables.TableFamilyIPv4: "ip", nftables.TableFamilyIPv6: "ip6", nftables.TableFamilyINet: "inet"}
	var conn nftables.Conn
	chains, _ := conn.ListChains() // a kernel without nftables has none
	for _, c := range chains {
		if families[c.Table.Family] == "" || c.Hooknum == nil || routingHooks[*c.Hooknum] == "" {
			continue
		}
		rules, unreadable := conn.GetRules(c.Table, c)
		if len(rules) > 0 || unreadable != nil || c.Policy != nil && *c.Policy == nftables.ChainPolicyDrop {
			names = append(names, fmt.Sprintf("%s %s %s", families[c.Table.Family], printable(c.Table.Name), printable(c.Name)))
		}
	}
	return names
}

func printable(name string) string { return strings.Trim(fmt.Sprintf("%q", name), `"`) }

// An iptables is the older interface, of one family.
type iptables struct {
	command, list string
	domain, level int
	entryLen      uint32 // of a rule, before its target
}

func iptablesChains(root fs.FS) (names []string) {
	for _, t := range []iptables{
		{"iptables-legacy", "ip_tables_names", unix.AF_INET, unix.SOL_IP, 112}, {"ip6tables-legacy", "ip6_tables_names", unix.AF_INET6, unix.SOL_IPV6, 168},
	} {
		// To ask for a table that is not listed would load it.
		for table := range strings.FieldsSeq(read(root, "proc/thread-self/net/"+t.list)) {
			names = append(names, t.chains(table)...)
		}
	}
	return names
}

func (t iptables) chains(table string) (names []string) {
	const getInfo, getEntries, entriesAt, verdictAt, drop = 64, 65, 40, 32, -1
	fd, err := unix.Socket(t.domain, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
	if err != nil {
		return nil
	}
	defer unix.Close(fd)
	get := func(option uintptr, into unsafe.Pointer, size uint32) bool {
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), uintptr(t.level), option, uintptr(into), uintptr(unsafe.Pointer(&size)), 0)
		return errno == 0
	}
	var info struct { // struct ipt_getinfo
		name          [32]byte
		hooks         uint32
		first, policy [unix.NF_INET_NUMHOOKS]uint32 // offsets of each chain's rules
		_, size       uint32
	}
	if copy(info.name[:], table); !get(getInfo, unsafe.Pointer(&info), uint32(unsafe.Sizeof(info))) {
		return nil
	}
	entries := make([]byte, entriesAt+info.size)
	if binary.NativeEndian.PutUint32(entries[copy(entries, info.name[:]):], info.size); !get(getEntries, unsafe.Pointer(&entries[0]), uint32(len(entries))) {
		return nil
	}
	for hook := range nftables.ChainHook(unix.NF_INET_NUMHOOKS) {
		if info.hooks&(1<<hook) == 0 || routingHooks[hook] == "" {
			continue
		}
		verdict := int32(binary.NativeEndian.Uint32(entries[entriesAt+info.policy[hook]+t.entryLen+verdictAt:]))
		if info.first[hook] != info.policy[hook] || verdict == drop {
			names = append(names, fmt.Sprintf("%s %s %s", t.command, table, routingHooks[hook]))
		}
	}
	return names
}
