package doctor

import (
	"cmp"
	"fmt"
	"slices"

	"ramify/internal/linux/xdp"
)

func (e *exam) checkLink(d device) {
	e.check = Link
	switch {
	case !d.exists:
		e.report(Warning, e.edit(), "there is no such device, so the router would wait for it; name one that `ip link` shows")
	case d.unfit != "":
		e.report(Error, e.edit(), "%s", d.unfit)
	case !d.ethernet && d.choice != xdp.Auto && d.choice != xdp.Off:
		e.report(Error, e.edit(), "XDP mode %q is configured, but it has no Ethernet header; remove the key xdp", d.choice)
	case !d.up:
		e.report(Warning, "ip link set dev "+quote(d.name)+" up", "it is down")
	case !d.carrier:
		e.report(Note, noFix, "it has no carrier; see to the cable and the far end")
	default:
		e.pass("it is up")
	}
}

// checkSetUp looks for what would keep a usable device from doing what is meant.
func (e *exam) checkSetUp(d device) {
	served := func(name string) bool { return slices.Contains(e.plan.Interfaces, name) }
	if d.master != "" && served(d.name) {
		e.report(Warning, e.edit(), "it is a port of %s, which has the addresses and the other ports; name that instead", d.master)
	}
	if served(d.lower) {
		e.report(Warning, e.edit(), "it is on the wire of %s, which is served too, so hosts there may get two copies; name one of them", d.lower)
	}
	if d.inheritsTTL {
		e.report(Warning, "ip tunnel change "+quote(d.name)+" ttl 64", "the tunnel copies the TTL of its packets, so PIM, whose TTL is 1, crosses no router in it")
	}
	if d.noLinkLocal {
		e.report(Warning, "ip address add fe80::NUMBER/64 dev "+quote(d.name), "it has no link-local address, so PIM and MLD do not run in IPv6")
	}
}

func (e *exam) checkSockets(d device) {
	e.check = Driver
	e.report(Note, noFix, "it is served through packet sockets, which are slower than XDP, because %s", d.bySockets())
	if e.check = Offloads; d.ethernet && e.olderThan(mergeKernel) {
		e.report(Note, "ethtool -K SENDER tx-udp-segmentation off",
			"before Linux 6.2, what a container or a guest sends with UDP_SEGMENT is dropped here as merged; mend it on the sender's interface")
	}
}

// ourProgram is the name of the function in internal/linux/xdp/steer.c.
const ourProgram = "ramify"

func (e *exam) checkDriver(d device) {
	e.check = Driver
	e.checkMode(d)
	if d.driver.Name == "iavf" {
		e.report(Note, "ip link set dev PARENT vf NUMBER trust on",
			"unless its host trusts it, this virtual function receives only the groups that this machine has joined, and reports no error; mend it on the host")
	}
	switch {
	case d.program == 0:
	case d.owner == ourProgram:
		e.report(OK, noFix, "a Ramify is attached")
	case d.owner == "":
		e.report(Note, noFix, "XDP program %d is attached, and only root can tell whether it is Ramify's", d.program)
	default:
		e.report(Error, "ip link set dev "+quote(d.name)+" "+d.hook+" off",
			"XDP program %d, %q, is in the way; remove it, or stop the process that holds it", d.program, d.owner)
	}
}

func (e *exam) checkMode(d device) {
	driver, mode := d.driver, d.mode()
	refusal, faster := driver.Check(d.choice), map[xdp.Mode]xdp.Mode{xdp.Generic: xdp.Native, xdp.Native: xdp.ZeroCopy}[mode]
	if refusal == nil && mode != xdp.Generic && !driver.Unlisted && driver.Features == 0 {
		refusal = fmt.Errorf("XDP mode %q is configured, but %s offers no native XDP here", d.choice, driver.Name)
	}
	switch {
	case refusal != nil:
		e.report(Error, e.edit(), "%v", refusal)
	case driver.Risk(mode) != "":
		e.report(Warning, e.edit(), "XDP mode %q is configured, but %s; if nothing arrives, remove the key xdp", d.choice, driver.Risk(mode))
	case d.choice != xdp.Auto:
		e.report(OK, noFix, "XDP mode %q is configured", d.choice)
	case faster != "" && driver.Risk(faster) != "", mode == xdp.Generic && driver.Lacks(faster) != "":
		e.report(Note, noFix, "the mode is %s, because %s", mode, driver.Objection(faster, xdp.Auto))
	case driver.Unlisted:
		e.report(Note, noFix, "before Linux 6.3 a driver does not say what XDP it has; `ramify show interfaces` gives the mode that %s got", driver.Name)
	case mode == xdp.Generic:
		e.report(Note, noFix, "%s offers no native XDP here, so the mode is generic, the slowest", driver.Name)
	case mode == xdp.Native:
		e.report(OK, noFix, "%s has native XDP, without zero-copy", driver.Name)
	default:
		e.report(OK, noFix, "%s has native XDP and zero-copy", driver.Name)
	}
}

// checkChanges tells of what a running router keeps the operator from doing.
func (e *exam) checkChanges(d device) {
	if e.check = Queues; d.physical && d.owner == ourProgram {
		e.report(Note, "ip link set dev "+quote(d.name)+" down",
			"while Ramify is attached, the driver may refuse `ethtool -L`, `ethtool -G` and a larger MTU; it lets go while the link is set down")
	}
}

func (e *exam) checkQueues(d device) {
	e.check = Queues
	workers, c := e.plan.workers(), d.channels
	locked, _ := e.footprint(d)
	most := int(max(c.MaxCombined, min(c.MaxRx, c.MaxTx)))
	have := plural(d.rx, "queue") + " for " + plural(workers, "worker")
	// A veth has native XDP only with an RX queue for each TX queue of its peer,
	// so a change to one end alone does harm.
	adjustable := most > 1 && d.driver.Name != "veth"
	switch {
	case d.rx > workers && adjustable:
		e.report(Warning, setQueues(d, workers), "%s: each spare queue costs polling and %s", have, mebibytes(locked))
	case d.rx > workers:
		e.report(Note, noFix, "%s: each spare queue costs polling and %s", have, mebibytes(locked))
	case min(d.rx, d.tx) < min(workers, most) && adjustable:
		e.report(Warning, setQueues(d, min(workers, most)), "%s, and %d to send on: a worker without its own must go through another", have, d.tx)
	case min(d.rx, d.tx) < workers:
		e.report(Note, noFix, "%s, and %d to send on: a worker without its own must go through another", have, d.tx)
	default:
		e.pass("%s", have)
	}
}

// setQueues keeps to the kind of channel that the device has in use.
func setQueues(d device, n int) string {
	counts, c := fmt.Sprint("combined ", n), d.channels
	switch {
	case c.CombinedCount == 0:
		counts = fmt.Sprint("rx ", n, " tx ", n)
	case c.RxCount+c.TxCount > 0:
		counts += " rx 0 tx 0"
	}
	return "ethtool -L " + quote(d.name) + " " + counts
}

func (e *exam) checkOffloads(d device) {
	e.check = Offloads
	for _, merging := range []string{"rx-lro", "rx-gro-hw"} {
		// virtio_net turns it off by itself under XDP.
		if f := d.offloads[merging]; f.Active && f.Available && d.driver.Name != "virtio_net" {
			e.report(Warning, "ethtool -K "+quote(d.name)+" "+merging+" off", "%s is on, and many drivers refuse native XDP while it is", merging)
		}
	}
	var stripping string
	for _, name := range []string{"rx-vlan-hw-parse", "rx-vlan-stag-hw-parse"} {
		switch f := d.offloads[name]; {
		case f.Active && !f.Available:
			e.report(Note, noFix, "%s is fixed on, so its VLANs get generic XDP; if it is served itself, their multicast passes for untagged", name)
		case f.Active:
			stripping = "Ramify turns VLAN tag stripping off while it runs"
		}
	}
	e.pass("%s", cmp.Or(stripping, "none is in the way"))
}

func (e *exam) checkMTU(d device) {
	const (
		leastForIPv6 = 1280
		ethernet     = 1500
		// Unless a driver takes packets in pieces, native XDP wants one with its
		// headroom and the kernel's notes in a page. Each draws that line a little above this.
		fitsAPage = 3000
	)
	e.check = MTU
	set := func(mtu int) string { return fmt.Sprint("ip link set dev ", quote(d.name), " mtu ", mtu) }
	carried := func(d device) int { _, largest := e.footprint(d); return largest }
	overAPage := func(d device) bool {
		return d.mtu > fitsAPage && d.trunk == "" && (d.driver.Unlisted || d.driver.Features&(xdp.HasRedirect|xdp.HasPieces) == xdp.HasRedirect)
	}
	var widest device // of those that need no mending
	for _, other := range e.devices {
		if other.usable() && other.mtu > widest.mtu && other.mtu <= carried(other) && !overAPage(other) {
			widest = other
		}
	}
	lower := func(most int) string {
		if widest.mtu >= ethernet {
			most = min(most, widest.mtu)
		}
		return set(most)
	}
	switch largest := carried(d); {
	case d.mtu > largest && e.olderThan(jumboKernel):
		e.report(Warning, lower(fitsAPage), "%d is over the %d bytes that Ramify carries before Linux 6.6; larger packets are lost", d.mtu, largest)
	case d.mtu > largest:
		e.report(Warning, lower(largest), "%d is over the %d bytes that Ramify carries; larger packets are lost", d.mtu, largest)
	case overAPage(d):
		e.report(Note, lower(fitsAPage), "%d may be too large for the driver's native XDP", d.mtu)
	case d.mtu < leastForIPv6:
		e.report(Warning, set(ethernet), "%d is too small for IPv6", d.mtu)
	case d.mtu < widest.mtu:
		e.report(Note, set(widest.mtu), "%d is below the %d of %s, whose larger packets are fragmented or dropped here", d.mtu, widest.mtu, widest.name)
	default:
		e.pass("%d", d.mtu)
	}
}
