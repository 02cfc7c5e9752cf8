package daemon

import (
	"net/netip"
	"slices"

	"ramify/internal/linux/mrib"
	"ramify/internal/packet/inet"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/wire"
)

// PIM to all routers comes off the rings, past the kernel's IPsec. So where a policy demands
// protection, what comes that way is refused, and messages are taken from the raw socket, to
// which the kernel gives only those that satisfy the policy (RFC 5796).

const unprotected refusal = "unprotected"

var allPIMRouters = [inet.Families]netip.Addr{wire.AllRouters(netip.IPv4Unspecified()), wire.AllRouters(netip.IPv6Unspecified())}

func forAllRouters(p mrib.Policy) bool {
	return slices.ContainsFunc(allPIMRouters[:], p.Destinations.Contains)
}

// followPolicies keeps the old ones if it cannot read the new.
func (f *forwarder) followPolicies() (err error) {
	var all mrib.Policies
	if f.meanwhile(func() { all, err = f.mrib.Policies() }); err != nil {
		return err
	}
	all = slices.DeleteFunc(all, func(p mrib.Policy) bool { return !forAllRouters(p) })
	if before := f.inbox.setPolicies(all); slices.Equal(before, all) {
		return nil
	}
	f.log.Info("the IPsec policies for PIM have changed", "policies", len(all))
	if slices.ContainsFunc(all, func(p mrib.Policy) bool { return p.Demands == mrib.Unenforced }) {
		f.log.Error("the kernel does not apply an inbound IPv4 policy that names a device, so all PIM there is refused; select the link's subnet with src instead")
	}
	return nil
}

func (in *inbox) setPolicies(all mrib.Policies) (before mrib.Policies) {
	in.mu.Lock()
	defer in.mu.Unlock()
	before, in.policies = in.policies, all
	return before
}

// demands returns what the kernel's policy demands of a message to all routers.
func (in *inbox) demands(on mfib.Iface, p pim.Packet) mrib.Protection {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.policies.For(in.indexes[on], p.Source, p.Destination)
}

// protection names the families in which the PIM of some router on a link must be protected.
func (in *inbox) protection(link mrib.Link) (families []string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for f, to := range allPIMRouters {
		if slices.ContainsFunc(in.policies, func(p mrib.Policy) bool {
			return p.Demands >= mrib.Required && (p.Index == 0 || p.Index == link.Index) && p.Destinations.Contains(to) &&
				slices.ContainsFunc(link.Addresses, p.Sources.Overlaps)
		}) {
			families = append(families, inet.Family(f).String())
		}
	}
	return families
}

// setIndexes comes before a port is attached, so that no frame of it meets another link's policy.
func (in *inbox) setIndexes(links map[string]mrib.Link, numbers map[string]mfib.Iface) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for name, iface := range numbers {
		in.indexes[iface] = links[name].Index
	}
}
