package mrib

import (
	"cmp"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"ramify/internal/packet/inet"
)

// A Policy is one of IPsec's for what arrives, which can apply to PIM.
type Policy struct {
	Sources, Destinations netip.Prefix
	Index                 int // of the link; zero for all
	Demands               Protection

	priority uint32
}

// A Protection is what a Policy demands of a packet.
type Protection uint8

// The protections.
const (
	None Protection = iota
	Optional
	Required
	Blocked
	// Unenforced is Required, in a policy that the kernel never applies: one that names a
	// device in IPv4, where multicast is taken to arrive on the loopback.
	Unenforced
)

// Policies are in the order in which the kernel tries them.
type Policies []Policy

// For returns what the kernel demands of a packet on a link.
func (all Policies) For(index int, from, to netip.Addr) Protection {
	for _, p := range all {
		if (p.Index == 0 || p.Index == index) && p.Sources.Contains(from) && p.Destinations.Contains(to) {
			return p.Demands
		}
	}
	return None
}

// watchPolicies does nothing on a kernel without IPsec.
func (w *watcher) watchPolicies() error {
	const expireGroup, policyGroup = 2, 4 // XFRMNLGRP_EXPIRE and XFRMNLGRP_POLICY
	_, socket, err := w.listen(unix.NETLINK_XFRM, expireGroup, policyGroup)
	if errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.EPERM) {
		return nil
	}
	if w.ipsec = err == nil; w.ipsec {
		w.readers.Go(func() { receive(socket, func(*syscall.NetlinkMessage) { w.notePolicies() }, w.notePolicies) })
	}
	return err
}

func (w *watcher) notePolicies() {
	w.mu.Lock()
	w.pending.Policies = true
	w.mu.Unlock()
	w.note(false)
}

// Policies asks the kernel, from a thread in the MRIB's namespace. It leaves out those
// for marked packets and for IPsec interfaces, which are tunnels.
func (m *MRIB) Policies() (all Policies, err error) {
	if !m.ipsec {
		return nil, nil
	}
	listed, err := dump(func() ([][]byte, error) {
		return nl.NewNetlinkRequest(nl.XFRM_MSG_GETPOLICY, unix.NLM_F_DUMP).Execute(unix.NETLINK_XFRM, nl.XFRM_MSG_NEWPOLICY)
	})
	slices.Reverse(listed) // the kernel lists the newest first
	for _, message := range listed {
		if p, applies := readPolicy(message); applies {
			all = append(all, p)
		}
	}
	slices.SortStableFunc(all, func(a, b Policy) int { return cmp.Compare(a.priority, b.priority) })
	return all, err
}

// readPolicy does not use package netlink's reading, which takes fe80:: for an IPv4 address.
func readPolicy(message []byte) (p Policy, applies bool) {
	info := nl.DeserializeXfrmUserpolicyInfo(message)
	s := &info.Sel
	prefix := func(a nl.XfrmAddress, bits uint8) netip.Prefix {
		if s.Family == unix.AF_INET {
			return netip.PrefixFrom(netip.AddrFrom4([4]byte(a[:4])), int(bits))
		}
		return netip.PrefixFrom(netip.AddrFrom16(a), int(bits))
	}
	p = Policy{Sources: prefix(s.Saddr, s.PrefixlenS), Destinations: prefix(s.Daddr, s.PrefixlenD), Index: int(s.Ifindex), priority: info.Priority}
	applies = netlink.Dir(info.Dir) == netlink.XFRM_DIR_IN && (s.Proto == 0 || inet.Protocol(s.Proto) == inet.PIM) && s.Sport|s.Dport == 0

	attributes, _ := nl.ParseRouteAttr(message[info.Len():]) // the kernel wrote them
	for _, a := range attributes {
		switch a.Attr.Type {
		case nl.XFRMA_MARK, nl.XFRMA_IF_ID:
			applies = applies && binary.NativeEndian.Uint32(a.Value) == 0
		case nl.XFRMA_TMPL:
			for template := range slices.Chunk(a.Value, nl.SizeofXfrmUserTmpl) {
				if p.Demands = max(p.Demands, Optional); nl.DeserializeXfrmUserTmpl(template).Optional == 0 {
					p.Demands = Required
				}
			}
		}
	}
	if netlink.PolicyAction(info.Action) == netlink.XFRM_POLICY_BLOCK {
		p.Demands = Blocked
	} else if p.Demands == Required && p.Index != 0 && s.Family == unix.AF_INET {
		p.Demands = Unenforced
	}
	return p, applies
}
