package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"ramify/dataplane"
	"ramify/internal/linux/mrib"
	"ramify/internal/packet/inet"
	"ramify/internal/router/config"
	"ramify/mfib"
	"ramify/pim"
)

// A port is a configured interface, and the device that has its name now.
type port struct {
	iface    mfib.Iface
	name     string
	log      *slog.Logger
	instance *instance
	settings *pim.Interface // nil if only static routes use it

	link      mrib.Link       // zero while there is no such device
	addresses []netip.Prefix  // its own, and those that it has from other devices
	shared    string          // why all that arrives must reach the kernel
	tried     dataplane.Link  // what follow last made of it
	attached  *dataplane.Port // nil if there is none, or after a problem
	problem   error
	missed    bool     // the log has said that there is no such device
	announced pim.Link // what the engine knows
	lease     time.Time
	overdue   time.Time // when a neighbour's Hello last was
	member    [inet.Families]member

	earlier    dataplane.Counters // of the attachments that have ended
	cleared    *baseline
	sendErrors uint64
	tooBigSent uint64
	sendLog    rate.Sometimes
}

func (f *forwarder) newPort(iface mfib.Iface, name string) *port {
	return &port{iface: iface, name: name, log: f.log.With("interface", name), sendLog: rate.Sometimes{Interval: 10 * time.Second}}
}

// followLinks brings the dataplane, then the engine, in line with the kernel's devices.
func (f *forwarder) followLinks() {
	_ = f.attachPorts(func(problem error) error {
		f.log.Error(problem.Error())
		return nil
	})
	f.announcePorts()
}

// followUnannounced acts on the changes of devices that the kernel has no event for.
func (f *forwarder) followUnannounced() {
	stale := false
	for _, p := range f.ports {
		stale = p != nil && p.attached != nil && p.attached.Stale() || stale
	}
	if stale {
		f.followLinks()
	}
}

// attachPorts passes each new problem to report, and stops if that returns it.
func (f *forwarder) attachPorts(report func(error) error) error {
	links, err := f.links(f.config)
	if err != nil {
		return report(err)
	}
	if places := f.placesOf(links); !maps.Equal(places, f.placed) {
		if err := f.distribute(f.config, places); err != nil {
			return report(err)
		}
	}
	for p := range f.portsOf(nil) {
		_, exists := links[p.name]
		if !exists && !p.missed {
			p.log.Warn("no device has the name of this interface; it is served as soon as one has")
		}
		p.missed = !exists
	}
	f.devices = links
	f.inbox.setIndexes(links, f.numbers)
	f.relate(links)
	var lowerFirst []*port // an XDP program on an upper device rules one out below
	carriers := map[string]bool{}
	// A device that was renamed must be free before its new port attaches to it.
	for _, p := range f.ports {
		if p != nil && p.link.Index != links[p.name].Index {
			p.detach()
			p.link, p.problem = mrib.Link{}, nil
			p.announce(pim.Link{})
		}
		if p != nil {
			lowerFirst = append(lowerFirst, p)
			carriers[cmp.Or(links[p.name].Trunk, p.name)] = true
		}
	}
	f.plane.Expect(len(carriers))
	depth := func(p *port) (n int) {
		for lower := links[p.name].Lower; lower != ""; lower = links[lower].Lower {
			n++
		}
		return n
	}
	slices.SortStableFunc(lowerFirst, func(a, b *port) int { return cmp.Compare(depth(a), depth(b)) })
	for _, p := range lowerFirst {
		if err := p.follow(f.plane, f.config, links, f.memifs[cmp.Or(links[p.name].Trunk, p.name)]); err != nil && report(err) != nil {
			return err
		}
		if p.attached == nil {
			p.announce(pim.Link{})
		}
		f.servePending()
	}
	return nil
}

// follow attaches to the port's device, or adjusts to its change. A device that
// failed is tried again when it changes, since a try can take seconds.
func (p *port) follow(plane *dataplane.Plane, c *config.Config, links map[string]mrib.Link, shared *dataplane.Memif) error {
	link := links[p.name]
	before, now := p.tried, planeLink(link, links[link.Trunk])
	now.Table, now.Memif, now.Virtual = p.instance.planeTable(), shared, now.Virtual && shared == nil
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
	if link.Unfit != "" {
		p.problem = fmt.Errorf("%s cannot be served: %s", p.name, link.Unfit)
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
	if p.link.Master != "" {
		p.log.Warn("it is a port of another device, which is more likely the interface to name", "master", p.link.Master)
	}
	if _, served := p.instance.numbers[p.link.Lower]; served && p.link.SameWire {
		p.log.Warn("it is on the wire of another interface, so hosts may get two copies", "other", p.link.Lower)
	}
	if p.attached.MTU() < p.link.MTU {
		p.log.Warn("larger packets are dropped or fragmented; jumbo frames need Linux 6.6, and end at 16 KiB", "mtu", p.link.MTU, "largest", p.attached.MTU())
	}
}

func planeLink(l, trunk mrib.Link) dataplane.Link {
	return dataplane.Link{
		Name: l.Name, Index: l.Index, MAC: l.MAC, MTU: l.MTU, Up: l.Up, Disabled: l.Disabled, Headerless: !l.Ethernet,
		Virtual: l.Virtual && (l.VLAN == 0 || trunk.Virtual),
		VLAN:    dataplane.VLAN(l.VLAN), Trunk: dataplane.Trunk{Name: trunk.Name, Index: trunk.Index, MTU: trunk.MTU, Disabled: trunk.Disabled},
	}
}

func (p *port) detach() {
	if p.attached == nil {
		return
	}
	for f := range p.member {
		_ = p.member[f].join(0, nil) // to leave cannot fail
	}
	var err error
	p.earlier, err = p.counters()
	if err = errors.Join(err, p.attached.Detach()); err != nil {
		p.log.Warn("detaching", "error", err)
	}
	p.attached = nil
	p.log.Info("detached")
}

func (f *forwarder) announcePorts() {
	devices := map[int]mfib.Iface{}
	for _, p := range f.ports {
		if p != nil && p.attached != nil {
			devices[p.link.Index] = p.iface
		}
	}
	for name, lower := range f.standsFor {
		devices[f.devices[name].Index] = f.numbers[lower]
	}
	f.inbox.setDevices(devices, f.devices)
	for _, p := range f.ports {
		if p == nil {
			continue
		}
		var now pim.Link // a port that cannot forward is down, so that it is never elected
		if p.attached != nil {
			s := cmp.Or(p.settings, new(pim.Interface))
			p.attached.SetBoundary(dataplane.Boundary{Groups: s.Boundary, Sources: s.SourceBoundary, TTLThreshold: s.TTLThreshold})
			if p.followGroups(); p.link.Up {
				now = pim.Link{Up: true, MTU: p.attached.MTU(), Addresses: p.addresses, Tunnel: !p.link.Ethernet, Member: p.link.Active}
			}
		}
		p.announce(now)
		f.servePending()
	}
}

// announce tells the engine of a port's change.
func (p *port) announce(now pim.Link) {
	if !reflect.DeepEqual(now, p.announced) {
		p.announced = now
		p.instance.router.SetLink(time.Now(), p.iface, now)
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
	c.Offloaded += p.earlier.Offloaded
	for why, n := range p.earlier.Drops {
		c.Drops[why] += n
	}
	return c, err
}

func (p *port) sendFailed(err error) {
	p.sendErrors++
	p.sendLog.Do(func() { p.log.Warn("cannot send a control message", "error", err) })
}
