package dataplane_test

import (
	"fmt"
	"log"
	"net"
	"net/netip"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"ramify/dataplane"
	"ramify/mfib"
	"ramify/ring"
)

// This routes a packet from one port to two. [dataplane.Plane.Attach] would put
// the ports on real interfaces.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	table, err := mfib.New(1000)
	check(err)
	defer table.Close()
	plane, err := dataplane.New(table, dataplane.Options{})
	check(err)
	defer plane.Close()

	var devices [3]*ring.Device
	for i := range mfib.Iface(len(devices)) {
		_, queues, err := plane.AttachMemory(i, dataplane.Link{Name: fmt.Sprint("port", i), MAC: [6]byte{2, 5: byte(i)}, MTU: 1500, Up: true}, 1)
		check(err)
		devices[i] = queues[0]
	}
	check(table.Set(mfib.Key{Groups: netip.MustParsePrefix("239.1.1.1/32")}, mfib.Route{Accept: mfib.SetOf(0), Out: mfib.SetOf(1, 2)}))

	frame := gopacket.NewSerializeBuffer()
	check(gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 0, 7}, DstMAC: net.HardwareAddr{1, 0, 0x5e, 1, 1, 1}, EthernetType: layers.EthernetTypeIPv4},
		&layers.IPv4{Version: 4, TTL: 8, Protocol: layers.IPProtocolNoNextHeader, SrcIP: net.IP{192, 0, 2, 7}, DstIP: net.IP{239, 1, 1, 1}}))
	devices[0].Deliver(frame.Bytes())

	for _, device := range devices[1:] {
		for len(device.Transmitted(1)) == 0 {
			time.Sleep(time.Millisecond)
		}
		sent := gopacket.NewPacket(device.Bytes(device.Transmitted(1)[0]), layers.LayerTypeEthernet, gopacket.Default)
		fmt.Println("from", sent.LinkLayer().LinkFlow().Src(), "with TTL", sent.NetworkLayer().(*layers.IPv4).TTL)
	}
	// Output:
	// from 02:00:00:00:00:01 with TTL 7
	// from 02:00:00:00:00:02 with TTL 7
}
