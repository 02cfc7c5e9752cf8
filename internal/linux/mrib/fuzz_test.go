package mrib

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

// FuzzGroupLists writes lines as the kernel does, for a device of any name that
// it allows, and reads them back. Any other text must give no half of a group.
func FuzzGroupLists(f *testing.F) {
	for _, name := range []string{"eth0", "a-name-15-bytes", "", "\t010000E0 1 0:00000000 0", "no\u2003break", "\u0085", "Idx\tDevice    : Count Querier"} {
		f.Add(name, uint16(2), uint64(0xff05<<48), uint64(0xef010203))
	}
	f.Fuzz(func(t *testing.T, name string, index uint16, high, low uint64) {
		device := int(index) + 1
		if on, group := parseGroupLine(name, device); group.Is4() && on != device || group.Is6() && !strings.Contains(strings.ToLower(name), fmt.Sprintf("%x", group.AsSlice())) {
			t.Fatalf("the line gives %v on %d", group, on)
		}
		if !validName(name) {
			return
		}
		b := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, high), low)
		v4, v6 := netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom16([16]byte(b))
		padded := func(width int) string { return name + strings.Repeat(" ", max(width-len(name), 0)) }
		on := 0
		for _, line := range []struct {
			text string
			want netip.Addr
		}{
			{fmt.Sprintf("%d\t%s: %5d %7s", device, padded(10), 1, "V3"), netip.Addr{}},
			{fmt.Sprintf("\t\t\t\t%08X %5d %d:%08X\t\t%d", binary.NativeEndian.Uint32(b[12:]), 1, 0, 0, 0), v4},
			{fmt.Sprintf("%-4d %s %x %5d %08X %d", device, padded(15), b, 1, 4, 0), v6},
		} {
			var group netip.Addr
			if on, group = parseGroupLine(line.text, on); on != device || group != line.want {
				t.Fatalf("%q gives %v on %d, want %v on %d", line.text, group, on, line.want, device)
			}
		}
	})
}

// validName is the kernel's rule for the name of a device.
func validName(name string) bool {
	for _, c := range []byte(name) {
		if strings.IndexByte("\x00/: \t\n\v\f\r\xa0", c) >= 0 {
			return false
		}
	}
	return name != "" && len(name) < 16
}
