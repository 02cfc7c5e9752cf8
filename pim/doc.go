// Package pim is the protocol engine of a multicast router: PIM, IGMP and MLD,
// in IPv4 and IPv6.
//
// A [Router] does no I/O and starts no goroutine. Packets, link and route
// changes and the time go in; packets and changes to the forwarding table come
// out through its [Env], in the order in which they must take effect. It reads a
// clock only if Env gives it one, to keep its calls short on a slow machine.
// Without that, the same inputs and seed give the same outputs, so the daemon
// and the simulator run the same code.
//
// One goroutine at a time may call a Router, and must call [Router.Advance] at
// [Router.Deadline]. An event that concerns many routes is carried out in those
// calls, a part in each, and other inputs may come between them.
package pim
