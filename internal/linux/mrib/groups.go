package mrib

import (
	"bufio"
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

// groupLists are the kernel's lists of the groups that the host has joined, for
// the namespace in which they were opened. Netlink has both only since Linux 6.15.
type groupLists [inet.Families]*os.File

func openGroupLists() (lists groupLists, err error) {
	for f, name := range [inet.Families]string{"igmp", "igmp6"} {
		// A kernel without a family has no list for it.
		if lists[f], err = os.Open("/proc/thread-self/net/" + name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return groupLists{}, errors.Join(err, lists.close())
		}
	}
	return lists, nil
}

// siteRouters is the one routable group that the kernel joins by itself.
var siteRouters = netip.MustParseAddr("ff05::2")

// read returns the routable groups, sorted, by the index of their device.
func (lists groupLists) read() (map[int][]netip.Addr, error) {
	joined := map[int][]netip.Addr{}
	for _, file := range lists {
		if file == nil {
			continue
		}
		lines, device := bufio.NewScanner(io.NewSectionReader(file, 0, math.MaxInt64)), 0
		for lines.Scan() {
			var group netip.Addr
			if device, group = parseGroupLine(lines.Text(), device); group.IsValid() && inet.Routable(group) && group != siteRouters {
				joined[device] = append(joined[device], group)
			}
		}
		if err := lines.Err(); err != nil {
			return nil, err
		}
	}
	for _, groups := range joined {
		slices.SortFunc(groups, netip.Addr.Compare)
	}
	return joined, nil
}

// parseGroupLine reads a line of either list. IPv6 has a device's index, its name
// and a group on each. IPv4 has a line for the device, then its groups indented,
// as numbers in the machine's byte order.
func parseGroupLine(line string, device int) (int, netip.Addr) {
	fields := strings.FieldsFunc(line, func(c rune) bool { return c == ' ' || c == '\t' }) // a name may hold Unicode's other spaces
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
	for _, file := range lists {
		if file != nil {
			err = errors.Join(err, file.Close())
		}
	}
	return err
}
