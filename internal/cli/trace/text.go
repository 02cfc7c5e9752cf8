// Package trace presents the packets of `ramify trace`: as text, and as pcapng.
package trace

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"ramify/dataplane"
	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/pim/wire"
)

// Print writes a packet's line, and under it one for each step of its way.
func Print(w io.Writer, p api.Traced) error {
	var text strings.Builder
	if p.Missed > 0 {
		fmt.Fprintf(&text, "(%d packets were left out, as they came faster than they were read)\n", p.Missed)
	}
	fmt.Fprintf(&text, "%s %s", p.Time.Format("15:04:05.000000"), cmp.Or(p.Interface, "control plane"))
	if p.Group.IsValid() {
		fmt.Fprintf(&text, " %v > %v", p.Source, p.Group)
	}
	fmt.Fprintf(&text, "\n  packet  %s\n", summary(p.Frame))
	for _, step := range steps(p) {
		fmt.Fprintf(&text, "  %-7s %s\n", step.verb, step.detail)
	}
	_, err := io.WriteString(w, text.String())
	return err
}

type step struct{ verb, detail string }

func steps(p api.Traced) (list []step) {
	if p.Origin == api.Control {
		list = append(list, step{"punt", "to the control plane"})
	}
	if p.Route != "" {
		list = append(list, step{"route", p.Route})
	}
	if told, ok := signals[p.Signal]; ok {
		list = append(list, step{"signal", told})
	}
	for _, c := range p.Copies {
		list = append(list, step{"copy", c.Interface + ": " + summary(c.Frame)})
	}
	for _, d := range p.Drops {
		list = append(list, step{"drop", d.Interface + ": " + d.Reason})
		for known := range dataplane.Drops() {
			if known.String() == d.Reason {
				list = append(list, step{"", known.Meaning()})
			}
		}
	}
	return list
}

var signals = map[api.Signal]string{
	api.Noticed: "the control plane is told of its flow",
	api.Held:    "the control plane holds it until its flow has a route",
	api.Punted:  "the control plane gets a copy, for a Register",
}

// summary describes a frame in a few words.
func summary(frame []byte) string {
	words := []string{fmt.Sprintf("%d bytes", len(frame))}
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy)
	for _, layer := range packet.Layers() {
		switch l := layer.(type) {
		case *layers.Dot1Q:
			words = append(words, fmt.Sprint("VLAN ", l.VLANIdentifier))
		case *layers.IPv4:
			words = append(words, fmt.Sprint("TTL ", l.TTL))
			if l.FragOffset > 0 || l.Flags&layers.IPv4MoreFragments != 0 {
				words = append(words, fmt.Sprint("fragment at ", 8*int(l.FragOffset)))
			}
			if len(l.Contents) > inet.IPv4.HeaderLen() && len(l.Contents) == 4*int(l.IHL) {
				if option, _ := inet.FindUMP(l.Contents); option.Upstream.IsValid() {
					words = append(words, fmt.Sprint("upstream to ", option.Upstream))
				}
			}
		case *layers.IPv6:
			words = append(words, fmt.Sprint("hop limit ", l.HopLimit))
		case *layers.IPv6Fragment:
			words = append(words, fmt.Sprint("fragment at ", 8*int(l.FragmentOffset)))
		case *layers.UDP:
			return strings.Join(append(words, fmt.Sprintf("UDP %d > %d", l.SrcPort, l.DstPort)), ", ")
		case *wire.Layer:
			if l.Message != nil {
				return strings.Join(append(words, fmt.Sprint("PIM ", l.Message.Type())), ", ")
			}
		}
	}
	return strings.Join(words, ", ")
}
