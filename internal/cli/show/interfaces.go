package show

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"ramify/dataplane"
	"ramify/internal/router/api"
	"ramify/internal/table"
	"ramify/pim/status"
)

// Interfaces prints a row for each family that runs on an interface, and notes
// on why an interface failed or is not in the fastest mode. A narrow terminal
// gets the devices and their addresses as two tables.
func Interfaces(w io.Writer, rows []api.Interface) error {
	t := table.New(w, "INTERFACE", "STATE", "XDP", "QUEUES", "MTU", "ADDRESS", "NEIGHBORS", "ROLE")
	devices, roles := table.New(w, "INTERFACE", "STATE", "XDP", "QUEUES", "MTU"), table.New(w, "INTERFACE", "ADDRESS", "NEIGHBORS", "ROLE")
	var notes []string
	remarked := map[string][]string{}
	for _, i := range rows {
		device := []string{i.Name, string(i.State), i.XDP, nonzero(i.Queues), nonzero(i.MTU)}
		devices.Row(device...)
		if i.IPv4 == nil && i.IPv6 == nil {
			t.Row(append(device, "", "", "")...)
		}
		for _, l := range []*status.Link{i.IPv4, i.IPv6} {
			if l != nil {
				role := words(when(l.DR == l.Address, "dr"), when(l.Querier == l.Address, "querier"), when(l.Proxy != "", "proxy"))
				t.Row(append(device, addr(l.Address), strconv.Itoa(l.Neighbors), role)...)
				roles.Row(i.Name, addr(l.Address), strconv.Itoa(l.Neighbors), role)
			}
		}
		if i.Problem != "" {
			notes = append(notes, i.Problem)
		}
		for _, note := range remarks(i) {
			remarked[note] = append(remarked[note], i.Name)
		}
	}
	for _, note := range slices.Sorted(maps.Keys(remarked)) {
		notes = append(notes, strings.Join(remarked[note], ", ")+": "+note)
	}
	if t.Fits() {
		return t.Close(notes...)
	}
	_ = devices.Close() // the last write reports a failure
	_, _ = fmt.Fprintln(w)
	return roles.Close(notes...)
}

// remarks returns what an interface may have in common with others.
func remarks(i api.Interface) []string {
	way := cmp.Or(when(i.XDP == "socket", "packet sockets"), i.XDP+" XDP")
	all := []string{
		when(i.VRF != "", "in VRF "+i.VRF), when(i.XDPWhy != "", way+", because "+i.XDPWhy),
		when(i.Shared != "", "receives through the kernel, because "+i.Shared),
		when(i.IPsec != nil, "PIM must come in IPsec, in "+strings.Join(i.IPsec, " and ")),
		when(i.NoOffloadIn != "", "its flows stay on the workers, because "+i.NoOffloadIn),
		when(i.NoOffloadIn == "" && i.NoOffloadOut != "", "flows to it stay on the workers, because "+i.NoOffloadOut),
	}
	if m := i.Memif; m != nil && m.Connected {
		all = append(all, fmt.Sprintf("%s has the client %q", m.Socket, m.Client))
	} else if m != nil {
		all = append(all, m.Socket+" has no client"+when(m.Problem != "", ": "+m.Problem))
	}
	return slices.DeleteFunc(all, func(note string) bool { return note == "" })
}

// Counters prints each interface's traffic, then its drops and control
// messages. A counter that is zero is left out of those, and each drop that is
// listed is explained.
func Counters(w io.Writer, rows []api.InterfaceCounters) error {
	t := table.New(w, "INTERFACE", "RX-PACKETS", "RX-BYTES", "TX-PACKETS", "TX-BYTES", "CHECKSUMS-FINISHED")
	for _, c := range rows {
		t.Row(c.Interface, count(c.RXPackets), count(c.RXBytes), count(c.TXPackets), count(c.TXBytes), count(c.Checksums))
	}
	_ = t.Close() // the last write reports a failure
	for _, c := range rows {
		if c.Cleared > 0 {
			_, _ = fmt.Fprintf(w, "%s: cleared %.0f s ago\n", c.Interface, float64(c.Cleared))
		}
	}
	_, _ = fmt.Fprintln(w)

	t = table.New(w, "INTERFACE", "COUNTER", "NAME", "COUNT")
	for _, c := range rows {
		add := func(kind string, counters map[string]uint64) {
			for _, name := range slices.Sorted(maps.Keys(counters)) {
				if counters[name] > 0 {
					t.Row(c.Interface, kind, name, count(counters[name]))
				}
			}
		}
		add("data-received", map[string]uint64{"offloaded": c.Offloaded})
		add("data-dropped", c.Drops)
		add("control-refused", c.Control.Refused)
		add("control-received", c.Control.Received)
		add("control-sent", c.Control.Sent)
		add("control-sent", map[string]uint64{"errors": c.SendErrors})
	}
	return t.Close(explainDrops(func(name string) bool {
		return slices.ContainsFunc(rows, func(c api.InterfaceCounters) bool { return c.Drops[name] > 0 })
	})...)
}

// explainDrops returns a note for each reason that is listed.
func explainDrops(listed func(name string) bool) (notes []string) {
	for drop := range dataplane.Drops() {
		if listed(drop.String()) {
			notes = append(notes, drop.String()+": "+drop.Meaning())
		}
	}
	return notes
}

// Roles prints who is DR and querier on each link where the protocols run.
func Roles(w io.Writer, rows []api.Interface) error {
	t := table.New(w, "INTERFACE", "STATE", "ADDRESS", "NEIGHBORS", "DR", "QUERIER")
	for _, i := range rows {
		if i.IPv4 == nil && i.IPv6 == nil {
			t.Row(i.Name, string(i.State), "", "", "", "")
		}
		for _, l := range []*status.Link{i.IPv4, i.IPv6} {
			if l != nil {
				who := func(a netip.Addr) string { return cmp.Or(when(a == l.Address, "self"), addr(a)) }
				t.Row(i.Name, string(i.State), addr(l.Address), strconv.Itoa(l.Neighbors), who(l.DR), who(l.Querier))
			}
		}
	}
	return t.Close()
}
