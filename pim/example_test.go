package pim_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"ramify/mfib"
	"ramify/pim"
)

// A router that has a path to the RPA and is alone on a LAN becomes the
// Designated Forwarder there. The caller owns the time, so nothing waits.
func Example() {
	table, err := mfib.New(1000)
	if err != nil {
		log.Panic(err)
	}
	defer table.Close()
	now := time.Unix(0, 0)
	router := pim.New(now, pim.Env{
		Table: table,
		Send:  func(pim.Packet) {}, // a daemon would put it on the wire
		Route: func(netip.Addr) pim.Route { return pim.Route{Local: true} },
	})
	if err := router.Configure(now, pim.Config{
		Interfaces: []pim.Interface{{Name: "lan"}},
		Ranges:     []pim.Range{{Groups: netip.MustParsePrefix("239.0.0.0/8"), Mode: pim.Bidir, RP: netip.MustParseAddr("192.0.2.1")}},
	}); err != nil {
		log.Panic(err)
	}
	lan, _ := router.Iface("lan")
	router.SetLink(now, lan, pim.Link{Up: true, MTU: 1500, Addresses: []netip.Prefix{netip.MustParsePrefix("10.0.0.1/24")}})

	for end := now.Add(time.Second); now.Before(end); now, _ = router.Deadline() {
		router.Advance(now)
	}
	for _, e := range router.Elections() {
		fmt.Printf("the DF for %v on %s is %v\n", e.RPA, e.Interface, e.DF)
	}
	// Output: the DF for 192.0.2.1 on lan is 10.0.0.1
}
