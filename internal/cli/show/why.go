package show

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"ramify/internal/router/api"
	"ramify/pim/status"
)

// Diagnosis prints the evidence in the order that a packet meets it, and then
// the verdict.
func Diagnosis(w io.Writer, d api.Diagnosis) error {
	s := newSheet(w)
	known := !d.Source.IsUnspecified()
	s.line("Stream", fmt.Sprintf("from %s to %v", cmp.Or(when(known, addr(d.Source)), "any source"), d.Group))
	if d.Mode == "" {
		s.line("Range", "none: "+d.Problem)
	} else {
		s.line("Range", fmt.Sprintf("%s is %s (%s)", groups(d.Range), d.Mode, d.Origin))
	}
	if d.RP.IsValid() {
		s.line("RP", addr(d.RP)+" "+way(d.ToRP))
	}
	if known && d.Mode != "proxy" { // which follows no route
		s.line("Source", addr(d.Source)+" "+way(d.ToSource))
	}
	s.links(d)
	for i, p := range d.Peers {
		s.line(when(i == 0, "MSDP"), addr(p.Address)+": "+peerNotes(p))
	}
	if e := d.Entry; e == nil {
		s.line("Entry", "none matches")
	} else {
		s.line("Entry", keyOf(e.Route), e.Mode, phrase(e.Flags...), when(e.Joined, "joined upstream"), "up "+clock(e.Uptime))
		s.line("Accepts", orNone(e.Accept))
		s.line("Sends to", orNone(e.Out))
		s.line("Traffic", cmp.Or(when(e.PPS > 0, traffic(e.Rate)), "none")+fmt.Sprintf(" in the last %.1f s", d.Interval),
			fmt.Sprintf("%d packets in all", e.Packets))
		s.line("Offload", when(d.Offloaded, "XDP forwards it"), when(d.NoOffload != "", "no: "+d.NoOffload))
	}
	const mostDrops = 5
	var drops []string
	for _, drop := range d.Drops[:min(len(d.Drops), mostDrops)] {
		drops = append(drops, fmt.Sprintf("%s %s/s on %s", drop.Reason, SI(drop.PPS), drop.Interface))
	}
	s.line("Drops", orNone(drops), when(len(d.Drops) > mostDrops, fmt.Sprintf("and %d more", len(d.Drops)-mostDrops)))
	fmt.Fprintln(s)
	s.line("Verdict", string(d.Verdict)+": "+d.Reason)
	s.line("Remedy", d.Remedy)
	return s.Flush()
}

func way(r status.RPF) string {
	switch {
	case r.Local:
		return "is this router"
	case r.Problem != "":
		return "is unreachable: " + r.Problem
	case !r.Gateway.IsValid():
		return "is on " + r.Interface
	}
	return fmt.Sprintf("is through %v on %s, %s PIM neighbor", r.Gateway, r.Interface, cmp.Or(when(r.Neighbor.IsValid(), "a"), "not a"))
}

// links prints a line for each interface, or of many for those that have a part.
func (s sheet) links(d api.Diagnosis) {
	const few = 8
	var entry api.RouteRate
	if d.Entry != nil {
		entry = *d.Entry
	}
	label, idle := "Interfaces", 0
	for _, l := range d.Links {
		notes := linkNotes(l, entry.Downstream)
		if len(d.Links) > few && notes == "" && !slices.Contains([]string{d.ToRP.Interface, d.ToSource.Interface, entry.RPF}, l.Interface) {
			idle++
			continue
		}
		s.line(label, l.Interface+": "+role(l, d.Mode), cmp.Or(notes, "no member"))
		label = ""
	}
	s.line(label, when(idle > 0, fmt.Sprintf("%d more have no member", idle)))
}

func role(l status.FlowLink, mode string) string {
	title, holder := "DR", l.DR
	if l.Election != "" {
		title, holder = "DF", l.DF
	} else if mode == "proxy" {
		title, holder = "querier", l.Querier
	}
	switch {
	case !l.Up:
		return "not up"
	case l.Proxy:
		return "upstream"
	case !l.Address.IsValid():
		return "no PIM in this family"
	case mode == "" || mode == "dense":
		return "up"
	case l.Election == "rpl":
		return "the RP's link"
	case holder == l.Address:
		return "this router is " + title
	case !holder.IsValid():
		return "no " + title
	}
	return addr(holder) + " is " + title
}

// routersDid words those states of a status.Downstream that routers bring about.
var routersDid = map[string]string{
	"join":              "a router has joined",
	"prune-pending":     "a router is pruning",
	"pruned":            "a router has pruned",
	"rpt-prune-pending": "a router is pruning this source",
	"rpt-prune":         "a router has pruned this source",
}

func linkNotes(l status.FlowLink, downstream []status.Downstream) string {
	notes := []string{when(l.Hosts == "member", "hosts are members"), when(l.Hosts == "excluded", "hosts want other sources")}
	for _, d := range downstream {
		if d.Interface == l.Interface {
			notes = append(notes, routersDid[d.State])
		}
	}
	return phrase(append(notes, when(l.Boundary != "", "stopped by its "+l.Boundary),
		when(l.DenseRegion, "dense region"),
		when(l.TTLThreshold > 0, fmt.Sprint("TTL threshold ", l.TTLThreshold)))...)
}
