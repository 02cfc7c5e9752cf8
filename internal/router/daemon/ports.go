package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"ramify/dataplane"
	"ramify/internal/linux/mrib"
	"ramify/internal/router/config"
	"ramify/mfib"
	"ramify/pim"
)

// A port is a configured interface, and the device that has its name now.
type port struct {
	iface    mfib.Iface
	name     string
	log      *slog.Logger
	boundary dataplane.Boundary
	autoRP   autoRPRole

	link         mrib.Link       // zero while there is no such device
	tried        dataplane.Link  // what follow last made of it
	attached     *dataplane.Port // nil if there is none, or after a problem
	problem      error
	announced    pim.Link // what the engine knows
	lease        time.Time
	autoRPMember *os.File // nil unless the host has joined the Auto-RP groups

	earlier    dataplane.Counters // of the attachments that have ended
	sendErrors uint64
	sendLog    rate.Sometimes
}

func (in *instance) newPort(iface mfib.Iface, name string) *port {
	return &port{iface: iface, name: name, log: in.log.With("interface", name), sendLog: rate.Sometimes{Interval: 10 * time.Second}}
}

// followLinks brings the dataplane, then the engine, in line with the kernel's devices.
func (in *instance) followLinks() {
	_ = in.attachPorts(func(problem error) error {
		in.log.Error(problem.Error())
		return nil
	})
	in.announcePorts()
}

// followUnannounced acts on the changes of devices that the kernel has no event for.
func (in *instance) followUnannounced() {
	stale := false
	for _, p := range in.ports {
		stale = p != nil && p.attached != nil && p.attached.Stale() || stale
	}
	if stale {
		in.followLinks()
	}
}

// attachPorts passes each new problem to report, and stops if that returns it.
func (in *instance) attachPorts(report func(error) error) error {
	links, err := in.links()
	if err != nil {
		return report(err)
	}
	carriers := map[string]bool{}
	// A device that was renamed must be free before its new port attaches to it.
	for _, p := range in.ports {
		if p != nil && p.link.Index != links[p.name].Index {
			p.detach()
			p.link, p.problem = mrib.Link{}, nil
			in.announce(p)
		}
		if p != nil {
			carriers[cmp.Or(links[p.name].Trunk, p.name)] = true
		}
	}
	in.plane.Expect(len(carriers))
	for _, p := range in.ports {
		if p == nil {
			continue
		}
		if err := p.follow(in.plane, in.config, links); err != nil && report(err) != nil {
			return err
		}
		if p.attached == nil {
			in.announce(p)
		}
		in.servePending()
	}
	return nil
}

// follow attaches to the port's device, or adjusts to its change. A device that
// failed is tried again when it changes, since a try can take seconds.
func (p *port) follow(plane *dataplane.Plane, c *config.Config, links map[string]mrib.Link) error {
	link := links[p.name]
	before, now := p.tried, planeLink(link, links[link.Trunk])
	p.link, p.tried = link, now
	if link.Index == 0 || p.problem != nil && now == before {
		return nil
	}
	if p.attached != nil {
		mode, _ := p.attached.Mode()
		if queues := p.attached.Queues(); p.attached.Update(now) {
			if moved, _ := p.attached.Mode(); now.MTU != before.MTU || p.attached.Queues() != queues || moved != mode {
				p.describe("adjusted")
			}
			return nil
		}
	}
	p.detach()
	if !link.Ethernet {
		p.problem = fmt.Errorf("%s is not an Ethernet device; remove it from the configuration", p.name)
		return p.problem
	}
	if now.XDP, p.problem = modeOf(p.name, c, links); p.problem != nil {
		return p.problem
	}
	if p.attached, p.problem = plane.Attach(p.iface, now); p.problem != nil {
		return p.problem
	}
	p.describe("attached")
	p.attached.Lease(p.lease)
	return nil
}

func (p *port) describe(event string) {
	mode, why := p.attached.Mode()
	p.log.Info(event, "xdp", mode, "reason", why, "queues", p.attached.Queues(), "mtu", p.attached.MTU())
	if p.attached.MTU() < p.link.MTU {
		p.log.Warn("larger packets are dropped or fragmented; jumbo frames need Linux 6.6, and end at 16 KiB", "mtu", p.link.MTU, "largest", p.attached.MTU())
	}
}

func planeLink(l, trunk mrib.Link) dataplane.Link {
	return dataplane.Link{
		Name: l.Name, Index: l.Index, MAC: l.MAC, MTU: l.MTU, Up: l.Up, Disabled: l.Disabled,
		Virtual: l.Virtual && (l.VLAN == 0 || trunk.Virtual),
		VLAN:    dataplane.VLAN(l.VLAN), Trunk: dataplane.Trunk{Name: trunk.Name, Index: trunk.Index, MTU: trunk.MTU, Disabled: trunk.Disabled},
	}
}

// shareWithHost lets the groups that this machine's programs have joined reach them.
func (p *port) shareWithHost() {
	groups := slices.DeleteFunc(slices.Clone(p.link.Groups), func(g netip.Addr) bool {
		return p.autoRP.join && slices.Contains(autoRPGroups[:], g) // the router's own
	})
	if err := p.attached.ShareWithHost(groups); err != nil {
		p.log.Warn("programs on this machine may not get their groups", "error", err)
	}
}

func (p *port) detach() {
	if p.attached == nil {
		return
	}
	p.leaveAutoRP()
	var err error
	p.earlier, err = p.counters()
	if err = errors.Join(err, p.attached.Detach()); err != nil {
		p.log.Warn("detaching", "error", err)
	}
	p.attached = nil
	p.log.Info("detached")
}

func (in *instance) announcePorts() {
	devices := map[int]mfib.Iface{}
	for _, p := range in.ports {
		if p != nil && p.attached != nil {
			devices[p.link.Index] = p.iface
		}
	}
	in.inbox.setDevices(devices)
	for _, p := range in.ports {
		if p == nil {
			continue
		}
		if p.attached != nil {
			p.attached.SetBoundary(p.boundary)
			p.followAutoRP()
			p.shareWithHost()
		}
		in.announce(p)
		in.servePending()
	}
}

// announce tells the engine of a port's change. A port that cannot forward is
// down, so that it is never elected.
func (in *instance) announce(p *port) {
	var now pim.Link
	if p.attached != nil && p.link.Up {
		now = pim.Link{Up: true, MTU: p.attached.MTU(), Addresses: p.link.Addresses}
	}
	if was := p.announced; now.Up != was.Up || now.MTU != was.MTU || !slices.Equal(now.Addresses, was.Addresses) {
		p.announced = now
		in.router.SetLink(time.Now(), p.iface, now)
	}
}

// counters returns the dataplane's totals over all the port's attachments.
func (p *port) counters() (dataplane.Counters, error) {
	if p.attached == nil {
		return p.earlier, nil
	}
	c, err := p.attached.Counters()
	c.RXPackets += p.earlier.RXPackets
	c.RXBytes += p.earlier.RXBytes
	c.TXPackets += p.earlier.TXPackets
	c.TXBytes += p.earlier.TXBytes
	c.Checksums += p.earlier.Checksums
	for why, n := range p.earlier.Drops {
		c.Drops[why] += n
	}
	return c, err
}

func (p *port) sendFailed(err error) {
	p.sendErrors++
	p.sendLog.Do(func() { p.log.Warn("cannot send a control message", "error", err) })
}
