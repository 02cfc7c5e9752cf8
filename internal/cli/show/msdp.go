package show

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"

	"ramify/internal/table"
	"ramify/pim/status"
)

// Peers prints the sessions of MSDP, with notes on why one is down and on what it has refused.
func Peers(w io.Writer, rows []status.Peer) error {
	t := table.New(w, "PEER", "LOCAL", "STATE", "UPTIME", "SOURCES", "RESETS", "MESH")
	var notes []string
	for _, p := range rows {
		t.Row(addr(p.Address), addr(p.Local), p.State, clock(p.Uptime), strconv.Itoa(p.Sources), count(p.Resets), p.MeshGroup)
		if p.Problem != "" {
			notes = append(notes, fmt.Sprintf("%v: %s", p.Address, p.Problem))
		}
		for _, why := range slices.Sorted(maps.Keys(p.Refused)) {
			notes = append(notes, fmt.Sprintf("%v: %d refused as %s", p.Address, p.Refused[why], why))
		}
	}
	return t.Close(notes...)
}

// Sources prints MSDP's cache.
func Sources(w io.Writer, rows []status.SourceActive) error {
	t := table.New(w, "SOURCE", "GROUP", "RP", "PEER", "UPTIME", "EXPIRES")
	for _, sa := range rows {
		t.Row(addr(sa.Source), addr(sa.Group), addr(sa.RP)+when(!sa.RP.IsValid(), "self"), addr(sa.Peer), clock(sa.Uptime), when(sa.Peer.IsValid(), clock(sa.Expires)))
	}
	return t.Close()
}

func peerNotes(p status.FlowPeer) string {
	return phrase(when(p.Down == "", "up"), when(p.Down != "", "down: "+p.Down), when(p.Announces, "announces the source"),
		when(p.Refused != "", "refused as "+p.Refused), when(p.Withheld, "is not told of it"))
}
