package ring_test

import (
	"fmt"
	"log"

	"ramify/ring"
)

// This sends back what arrives. With [ring.Open] the kernel would be the device.
func Example() {
	socket, device, err := ring.NewMemory(ring.Config{FrameSize: 2048, RX: 64, TX: 64})
	if err != nil {
		log.Fatal(err)
	}
	defer socket.Close()
	device.Deliver([]byte("one"))
	device.Deliver([]byte("two"))

	batch := socket.Receive(32)
	for _, d := range batch {
		packet := socket.Bytes(d)
		copy(socket.Next(len(packet)), packet)
	}
	socket.Recycle(batch)
	socket.Flush()

	for _, d := range device.Transmitted(32) {
		fmt.Printf("%s\n", device.Bytes(d))
	}
	// Output:
	// one
	// two
}
