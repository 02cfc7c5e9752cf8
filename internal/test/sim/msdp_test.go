package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ramify/internal/packet/inet"
	"ramify/pim"
	"ramify/pim/settings"
	"ramify/pim/status"
)

// domains are routers in a ring. Each is the RP of its own host.
type domains struct {
	*Network
	t *testing.T
}

func newDomains(t *testing.T, count int) domains {
	d := domains{New(inet.IPv4, 1), t}
	for i := range count {
		lan := d.AddSegment(fmt.Sprint("lan", i))
		r := d.AddRouter(fmt.Sprint("r", i), lan)
		r.Config.Ranges = []pim.Range{{Groups: d.Groups(0), Mode: pim.Sparse, RP: r.Loopback}}
		d.AddHost(fmt.Sprint("h", i), lan)
	}
	for i, r := range d.Routers {
		link := d.AddSegment(fmt.Sprint("link", i))
		r.Attach(link)
		d.Routers[(i+1)%count].Attach(link)
	}
	return d
}

// peer makes a session between each of some routers and the next.
func (d domains) peer(mesh string, routers ...int) {
	for i, a := range routers[1:] {
		for _, pair := range [][2]*Router{{d.Routers[a], d.Routers[routers[i]]}, {d.Routers[routers[i]], d.Routers[a]}} {
			m := &pair[0].Config.MSDP
			m.Peers = append(m.Peers, settings.MSDPPeer{Address: pair[1].Loopback, Local: pair[0].Loopback, MeshGroup: mesh})
		}
	}
}

func (d domains) begin(groups int) {
	d.Start()
	for _, h := range d.Hosts {
		for g := range groups {
			h.Listen(d.Group(0, 1+g), AnySource())
		}
	}
	d.Run(time.Minute)
}

// want sends a datagram, and requires the number of copies that each host gets.
func (d domains) want(from, group int, copies string) {
	d.t.Helper()
	sent, got := d.Hosts[from].Send(d.Group(0, group)), ""
	d.Run(3 * time.Second)
	for _, h := range d.Hosts {
		got += fmt.Sprint(sent.Copies[h.Segment])
	}
	if got != copies {
		d.t.Errorf("at %v, from h%d to group %d: the copies are %s, want %s", d.Now(), from, group, got, copies)
	}
}

func (d domains) keepSending(from int, period time.Duration) {
	for end := d.Now() + period; d.Now() < end; d.Run(10 * time.Second) {
		d.Hosts[from].Send(d.Group(0, 1))
	}
}

func TestMSDPCarriesEachSourceFromItsFirstDatagram(t *testing.T) {
	for name, peer := range map[string]func(domains){
		"a ring, by peer-RPF": func(d domains) { d.peer("", 0, 1, 2, 3, 4, 0) },
		"a mesh group":        func(d domains) { d.peer("all", 0, 1, 2, 3, 4, 0, 2, 4, 1, 3, 0) },
		"default peers": func(d domains) {
			d.peer("", 0, 2, 4, 1, 3)
			for _, r := range d.Routers {
				for i := range r.Config.MSDP.Peers {
					p := &r.Config.MSDP.Peers[i]
					for _, behind := range beyond([]int{0, 2, 4, 1, 3}, int(r.Loopback.As4()[3])-1, int(p.Address.As4()[3])-1) {
						p.DefaultFor = append(p.DefaultFor, netip.PrefixFrom(d.Routers[behind].Loopback, 32))
					}
				}
			}
		},
		"an anycast RP": func(d domains) {
			d.peer("all", 0, 1, 2, 3, 4, 0, 2, 4, 1, 3, 0)
			for _, r := range d.Routers {
				r.Anycast = d.Addr(0xfe00, 1)
				r.Config.Ranges[0].RP = r.Anycast
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDomains(t, 5)
			peer(d)
			d.begin(1)
			for from := range d.Hosts {
				for range 3 {
					d.want(from, 1, "11111")
				}
			}
			d.keepSending(0, 20*time.Minute)
			d.want(0, 1, "11111")
			d.Run(10 * time.Minute)
			for _, r := range d.Routers {
				if left := r.Engine.SourcesActive(0, 9); len(left) > 0 || r.Engine.MSDPPeers()[0].Resets > 0 {
					t.Errorf("%s is left with %+v, and the peers %+v", r.Name, left, r.Engine.MSDPPeers())
				}
			}
		})
	}
}

// beyond returns the part of a row that starts at a router's neighbor and leads away from it.
func beyond(row []int, router, neighbor int) []int {
	at := slices.Index(row, neighbor)
	if at < slices.Index(row, router) {
		return row[:at+1]
	}
	return row[at:]
}

func TestMSDPHeals(t *testing.T) {
	for victim := range 2 { // one connects, and the other listens
		d := newDomains(t, 2)
		d.peer("", 0, 1)
		d.begin(1)
		d.want(0, 1, "11")
		d.Routers[victim].Kill()
		d.Routers[victim].Start()
		d.keepSending(0, 2*time.Minute)
		d.want(0, 1, "11")
		d.want(1, 1, "11")
	}
}

func TestALateMemberIsServedFromTheCache(t *testing.T) {
	d := newDomains(t, 2)
	d.peer("", 0, 1)
	d.begin(0)
	d.want(0, 1, "10")
	d.Hosts[1].Listen(d.Group(0, 1), AnySource())
	d.Run(time.Second)
	d.want(0, 1, "11")
}

func TestMSDPFiltersAndLimits(t *testing.T) {
	d := newDomains(t, 2)
	d.peer("", 0, 1)
	deny := func(group int) settings.SAFilter {
		return settings.SAFilter{{Groups: netip.PrefixFrom(d.Group(0, group), 32)}}
	}
	out, in := &d.Routers[0].Config.MSDP.Peers[0], &d.Routers[1].Config.MSDP.Peers[0]
	out.Out, in.In, in.Limit = deny(1), deny(2), 1
	d.begin(4)
	for group, copies := range []string{"10", "10", "11", "10"} {
		d.want(0, 1+group, copies)
	}
	if p := d.Routers[1].Engine.MSDPPeers()[0]; p.Sources != 1 || p.Refused["sa_filter"] == 0 || p.Refused["sa_limit"] == 0 {
		t.Errorf("the peer is %+v", p)
	}
	out.Out, in.Limit = nil, 9
	d.Routers[1].Reload()
	d.Routers[0].Reload()
	d.Run(time.Second)
	if d.want(0, 1, "11"); d.Routers[1].Engine.MSDPPeers()[0].Resets > 0 {
		t.Error("the reload ended the session")
	}
}

func TestAPeerThatHangsCostsOnlyItsSession(t *testing.T) {
	d := newDomains(t, 3)
	d.peer("", 2, 0, 1)
	d.begin(1)
	d.Routers[2].Hang(true)
	d.keepSending(0, 5*time.Minute)
	if hung, other := d.Routers[0].Engine.MSDPPeers()[0], d.Routers[0].Engine.MSDPPeers()[1]; hung.Resets == 0 || other.Resets > 0 || other.State != status.Established {
		t.Errorf("the peers are %+v and %+v", hung, other)
	}
	d.want(0, 1, "110")
}
