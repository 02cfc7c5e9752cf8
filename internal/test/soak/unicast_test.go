package soak

import (
	"errors"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"ramify/internal/lab"
)

// unicast plays a link-state routing protocol, which learns of each fault at once.
type unicast struct {
	t   *testing.T
	lab *lab.Lab

	costs map[string]int     // by link
	dead  map[string]bool    // the routers that are killed or stopped
	down  map[*lab.Port]bool // a wire needs both its ports
	apart map[string]bool    // the nodes on the far side of a partition

	installed map[*lab.Node]map[netip.Prefix]way
}

// A way leads through a neighbour's port, or with none to a link of the node's own.
type way struct {
	via    *lab.Port
	metric int
}

const usualCost = 10

func startUnicast(t *testing.T, l *lab.Lab) *unicast {
	u := &unicast{
		t: t, lab: l, costs: map[string]int{}, dead: map[string]bool{}, down: map[*lab.Port]bool{}, apart: map[string]bool{},
		installed: map[*lab.Node]map[netip.Prefix]way{},
	}
	for _, link := range l.Links {
		u.costs[link.Name] = usualCost
	}
	for _, name := range routerNames {
		check(t, l.Node(name).Forward())
	}
	u.converge()
	return u
}

func (u *unicast) works(p *lab.Port) bool { return !u.down[p] && !u.dead[p.Node.Name] }

// peers returns the ports that one can talk to.
func (u *unicast) peers(own *lab.Port) []*lab.Port {
	return slices.DeleteFunc(slices.Clone(own.Link.Ports), func(p *lab.Port) bool {
		return p == own || !u.works(own) || !u.works(p) || u.apart[p.Node.Name] != u.apart[own.Node.Name]
	})
}

// waysTo returns the shortest way from each node that has one to a link, if
// there is one, or else to a node. Of a link, only the node's side counts.
func (u *unicast) waysTo(link *lab.Link, n *lab.Node) map[*lab.Node]way {
	ways, queue := map[*lab.Node]way{n: {}}, []*lab.Node{n}
	for ; len(queue) > 0; queue = queue[1:] {
		for _, own := range queue[0].Ports {
			offer := way{own, ways[own.Node].metric + u.costs[own.Link.Name]}
			if own.Link == link && own.Node == n {
				offer = way{}
			}
			for _, peer := range u.peers(own) {
				if known, ok := ways[peer.Node]; !ok || offer.metric < known.metric {
					ways[peer.Node], queue = offer, append(queue, peer.Node)
				}
			}
		}
	}
	return ways
}

// converge gives each router its routes to the RP and to the hosts' links.
func (u *unicast) converge() {
	wanted := map[*lab.Node]map[netip.Prefix]way{}
	for _, name := range routerNames {
		wanted[u.lab.Node(name)] = map[netip.Prefix]way{}
	}
	announce := func(to netip.Prefix, ways map[*lab.Node]way) {
		for n, routes := range wanted {
			if ways[n].via != nil {
				routes[to] = ways[n]
			}
		}
	}
	for _, f := range both {
		rp := u.lab.Node(rpName)
		announce(hostPrefix(rp.Loopback(f)), u.waysTo(nil, rp))
		for _, name := range hosts {
			p := u.lab.Node(name).Ports[0]
			announce(p.Link.Subnet(f), u.waysTo(p.Link, p.Node))
		}
	}
	for _, name := range routerNames {
		n := u.lab.Node(name)
		u.install(n, wanted[n])
	}
}

// install adds before it deletes. A link that went down has taken its routes with it.
func (u *unicast) install(n *lab.Node, routes map[netip.Prefix]way) {
	for to, w := range routes {
		check(u.t, n.AddRoute(to, w.via, w.metric))
	}
	for to, old := range u.installed[n] {
		if now, kept := routes[to]; !kept || now.metric != old.metric {
			if err := n.DeleteRoute(to, old.via, old.metric); !errors.Is(err, unix.ESRCH) {
				check(u.t, err)
			}
		}
	}
	u.installed[n] = routes
}
