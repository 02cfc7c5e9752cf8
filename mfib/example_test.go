package mfib_test

import (
	"fmt"
	"log"
	"net/netip"

	"ramify/mfib"
)

// A BIDIR route follows its tree, so one write moves every group of an RPA.
func Example() {
	const uplink, lan mfib.Iface = 0, 1
	const tree mfib.TreeID = 1
	table, err := mfib.New(1000)
	if err != nil {
		log.Panic(err)
	}
	defer table.Close()
	reader, err := table.NewReader()
	if err != nil {
		log.Panic(err)
	}
	if err := table.Set(mfib.Key{Groups: netip.MustParsePrefix("239.0.0.0/8")}, mfib.Route{Tree: tree}); err != nil {
		log.Panic(err)
	}

	flows := []mfib.Flow{mfib.FlowOf(netip.MustParseAddr("192.0.2.7"), netip.MustParseAddr("239.1.1.1"))}
	matches := make([]mfib.Match, len(flows))
	for _, df := range []mfib.Set{mfib.SetOf(lan), {}} {
		table.SetTree(tree, mfib.Tree{RPF: mfib.SetOf(uplink), DF: df})
		reader.Enter()
		reader.Lookup(flows, matches)
		out, accepted := reader.Forward(matches[0], lan)
		reader.Exit()
		fmt.Printf("DF on the LAN: %t, sent up: %t\n", df.Has(lan), accepted && out.Has(uplink))
	}
	// Output:
	// DF on the LAN: true, sent up: true
	// DF on the LAN: false, sent up: false
}
