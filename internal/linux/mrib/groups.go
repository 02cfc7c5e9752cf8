package mrib

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"math"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"ramify/internal/packet/inet"
)

// groupLists are the kernel's lists of the groups that the host has joined, and of the
// MAC addresses that each device listens to, for the namespace in which they were opened.
// Netlink has the former only since Linux 6.15, and the latter not at all.
type groupLists struct {
	groups [inet.Families]*os.File
	macs   *os.File
}

func openGroupLists() (lists groupLists, err error) {
	for name, file := range map[string]**os.File{"igmp": &lists.groups[inet.IPv4], "igmp6": &lists.groups[inet.IPv6], "dev_mcast": &lists.macs} {
		// A kernel without a family has no list for it.
		if *file, err = os.Open("/proc/thread-self/net/" + name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return groupLists{}, errors.Join(err, lists.close())
		}
	}
	return lists, nil
}

func readList(file *os.File) (string, error) {
	if file == nil {
		return "", nil
	}
	text, err := io.ReadAll(io.NewSectionReader(file, 0, math.MaxInt64))
	return string(text), err
}

// siteRouters is the one routable group that the kernel joins by itself.
var siteRouters = netip.MustParseAddr("ff05::2")

// OfPrograms reports whether a group that the host has joined is routable, and some program's.
func OfPrograms(group netip.Addr) bool { return inet.Routable(group) && group != siteRouters }

// read returns the groups, sorted, by the index of their device.
func (lists groupLists) read() (map[int][]netip.Addr, error) {
	joined := map[int][]netip.Addr{}
	for _, file := range lists.groups {
		text, err := readList(file)
		if err != nil {
			return nil, err
		}
		device := 0
		for line := range strings.SplitSeq(text, "\n") {
			var group netip.Addr
			if device, group = parseGroupLine(line, device); group.IsMulticast() {
				joined[device] = append(joined[device], group)
			}
		}
	}
	for _, groups := range joined {
		slices.SortFunc(groups, netip.Addr.Compare)
	}
	return joined, nil
}

// listeners counts, by device, the kernel's references to each multicast MAC address.
type listeners map[int]map[inet.MAC]int

// parseListeners reads lines of a device's index and name, two counts and an address.
func parseListeners(text string) listeners {
	all := listeners{}
	for line := range strings.SplitSeq(text, "\n") {
		fields := fieldsOf(line)
		if len(fields) != 5 || len(fields[4]) != 12 {
			continue
		}
		device, _ := strconv.Atoi(fields[0]) // else zero, which is none
		users, _ := strconv.Atoi(fields[2])
		if mac, err := hex.DecodeString(fields[4]); err == nil {
			if all[device] == nil {
				all[device] = map[inet.MAC]int{}
			}
			all[device][inet.MAC(mac)] = users
		}
	}
	return all
}

// fieldsOf splits a line. A name may hold Unicode's other spaces.
func fieldsOf(line string) []string {
	return strings.FieldsFunc(line, func(c rune) bool { return c == ' ' || c == '\t' })
}

// parseGroupLine reads a line of either list. IPv6 has a device's index, its name
// and a group on each. IPv4 has a line for the device, then its groups indented,
// as numbers in the machine's byte order.
func parseGroupLine(line string, device int) (int, netip.Addr) {
	fields := fieldsOf(line)
	if len(fields) < 3 {
		return device, netip.Addr{}
	}
	if line[0] == '\t' {
		number, _ := strconv.ParseUint(fields[0], 16, 32) // else zero, which is no group
		return device, netip.AddrFrom4([4]byte(binary.NativeEndian.AppendUint32(nil, uint32(number))))
	}
	device, _ = strconv.Atoi(fields[0]) // else the heading
	if group, err := hex.DecodeString(fields[2]); err == nil && len(group) == 16 {
		return device, netip.AddrFrom16([16]byte(group))
	}
	return device, netip.Addr{}
}

func (lists groupLists) close() (err error) {
	for _, file := range append(lists.groups[:], lists.macs) {
		if file != nil {
			err = errors.Join(err, file.Close())
		}
	}
	return err
}
