package dataplane

import "ramify/internal/linux/xdp"

// Footprint foretells, without touching a device, how many bytes the queues of a
// link would lock in memory, and the largest packet that its port would carry.
// The number of devices is that for Expect. In zero-copy mode each queue also
// locks a frame for each entry of the NIC's RX ring.
func Footprint(link Link, queues, devices int, options Options) (locked, mtu int) {
	rings := (&Plane{options: options, devices: devices}).ringsFor(xdp.FramesFor(link.carrier().MTU, link.XDP.Mode()), queues)
	return queues * rings.Locked(), link.mtuWithin(rings)
}
