// Package metrics serves Prometheus metrics and health checks over TCP.
//
// A label's values come from the configuration or from a fixed list. None comes
// from the network, so no host or neighbour can add a series.
package metrics

import (
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"ramify/dataplane"
	"ramify/internal/router/api"
	"ramify/mfib"
	"ramify/pim"
	"ramify/pim/status"
)

// A Snapshot is the state behind one scrape.
type Snapshot struct {
	Interfaces         []api.Interface
	Counters           []api.InterfaceCounters
	Shares             map[string][]dataplane.Share // by interface, then by worker
	BFD                []api.BFDSession
	Elections          []status.Election
	Ranges             []status.Range
	Routes, RouteLimit int
	RefusedRequests    map[string]uint64 // by server
	LostLogLines       uint64

	OffloadedFlows, OffloadLimit int
	Peers                        []Peer
	Started                      time.Time
	Channels                     []Channel
}

// A Channel is the traffic of a group, or of one source's part in it, in some VRF.
type Channel struct {
	pim.Join
	mfib.Usage
	VRF     string
	Outputs int
}

// A Peer is a session of MSDP in some VRF.
type Peer struct {
	status.Peer
	VRF string
}

type metric struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func define(name, help string, labels ...string) metric {
	m := metric{prometheus.NewDesc("ramify_"+name, help, labels, nil), prometheus.GaugeValue}
	if strings.HasSuffix(name, "_total") {
		m.kind = prometheus.CounterValue
	}
	return m
}

var (
	interfaceUp = define("interface_up", "Whether the interface is attached and up.", "interface")
	packets     = define("packets_total", "Data packets received, and copies sent.", "interface", "direction")
	octets      = define("bytes_total", "Bytes of their frames.", "interface", "direction")
	drops       = define("drops_total", "Data packets and copies that went no further.", "interface", "reason")
	offloaded   = define("offloaded_packets_total", "Data packets received that XDP forwarded.", "interface")
	cached      = define("offloaded_flows", "Flows that the XDP programs have.")
	cacheLimit  = define("offloaded_flows_limit", "Flows that they can have.")
	messages    = define("control_messages_total", "PIM, IGMP and MLD messages.", "interface", "direction", "type")
	refused     = define("control_refused_total", "Control messages that changed nothing.", "interface", "reason")
	sendErrors  = define("control_send_errors_total", "Control messages that the kernel would not send.", "interface")
	worked      = define("worker_packets_total", "Each worker's part in an interface's packets.", "worker", "interface", "direction")
	neighbors   = define("neighbors", "PIM neighbors.", "interface", "family")
	isDR        = define("dr", "Whether this router is the link's DR.", "interface", "family")
	isQuerier   = define("querier", "Whether this router is the link's querier.", "interface", "family")
	bfdSessions = define("bfd_sessions", "BFD sessions, by their state.", "interface", "state")
	peerUp      = define("msdp_peer_up", "Whether the MSDP session is established.", "peer", "vrf")
	peerSources = define("msdp_sources", "Entries that the peer has put in MSDP's cache.", "peer", "vrf")
	elections   = define("df_elections", "DF elections, by this router's state in them.", "interface", "state")
	ranges      = define("ranges", "Mappings of groups that are in force.", "origin", "mode")
	unreachable = define("ranges_unreachable", "Mappings in force whose RP multicast cannot reach.")
	routes      = define("routes", "Entries in the forwarding table.")
	routeLimit  = define("routes_limit", "Entries that the forwarding table can hold.")
	channelRX   = define("channel_packets_total", "Packets that a listed channel's routes accepted.", "group", "source", "vrf")
	channelSize = define("channel_bytes_total", "Their bytes, from the IP header on.", "group", "source", "vrf")
	channelOut  = define("channel_outputs", "Interfaces that those routes send to.", "group", "source", "vrf")
	lostLines   = define("log_lines_lost_total", "Lines of the log that its reader did not take in time.")
	requests    = define("requests_refused_total", "Requests that were too large, too slow, or not HTTP.", "server")
)

// Describe implements prometheus.Collector. A Snapshot is an unchecked one.
func (*Snapshot) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (s *Snapshot) Collect(to chan<- prometheus.Metric) {
	out := sink(to)
	for _, i := range s.Interfaces {
		out.flag(interfaceUp, i.State == api.Up, i.Name)
		for family, l := range map[string]*status.Link{"ipv4": i.IPv4, "ipv6": i.IPv6} {
			if l == nil {
				l = new(status.Link) // so that an alert on zero neighbours fires
			}
			out.put(neighbors, uint64(l.Neighbors), i.Name, family)
			out.flag(isDR, l.Address.IsValid() && l.DR == l.Address, i.Name, family)
			out.flag(isQuerier, l.Address.IsValid() && l.Querier == l.Address, i.Name, family)
		}
		for worker, share := range s.Shares[i.Name] {
			out.put(worked, share.RXPackets, strconv.Itoa(worker), i.Name, "rx")
			out.put(worked, share.TXPackets, strconv.Itoa(worker), i.Name, "tx")
		}
	}
	for _, c := range s.Counters {
		out.counters(c)
	}
	for _, p := range s.Peers {
		out.flag(peerUp, p.State == status.Established, p.Address.String(), p.VRF)
		out.put(peerSources, uint64(p.Sources), p.Address.String(), p.VRF)
	}
	for _, c := range s.Channels {
		labels := []string{c.Group.String(), "*", c.VRF}
		if c.Source.IsValid() {
			labels[1] = c.Source.String()
		}
		out.put(channelRX, c.Packets, labels...)
		out.put(channelSize, c.Bytes, labels...)
		out.put(channelOut, uint64(c.Outputs), labels...)
	}
	s.collectBFD(out)
	s.collectMappings(out)
	out.put(routes, uint64(s.Routes))
	out.put(routeLimit, uint64(s.RouteLimit))
	out.put(cached, uint64(s.OffloadedFlows))
	out.put(cacheLimit, uint64(s.OffloadLimit))
	out.put(lostLines, s.LostLogLines)
	for server, n := range s.RefusedRequests {
		out.put(requests, n, server)
	}
}

func (s *Snapshot) collectBFD(out sink) {
	states := map[[2]string]uint64{}
	for _, session := range s.BFD {
		states[[2]string{session.Interface, session.State}]++
	}
	for labels, n := range states {
		out.put(bfdSessions, n, labels[:]...)
	}
}

// collectMappings counts what a BSR can multiply, rather than name it.
func (s *Snapshot) collectMappings(out sink) {
	states, inForce, lost := map[[2]string]uint64{}, map[[2]string]uint64{}, uint64(0)
	for _, e := range s.Elections {
		states[[2]string{e.Interface, e.State}]++
	}
	for _, r := range s.Ranges {
		if r.Unused != "" {
			continue
		}
		inForce[[2]string{r.Origin, r.Mode}]++
		if r.Path.Problem != "" {
			lost++
		}
	}
	for labels, n := range states {
		out.put(elections, n, labels[:]...)
	}
	for labels, n := range inForce {
		out.put(ranges, n, labels[:]...)
	}
	out.put(unreachable, lost)
}

type sink chan<- prometheus.Metric

func (out sink) put(m metric, value uint64, labels ...string) {
	sample, err := prometheus.NewConstMetric(m.desc, m.kind, float64(value), labels...)
	if err != nil {
		sample = prometheus.NewInvalidMetric(m.desc, err)
	}
	out <- sample
}

func (out sink) flag(m metric, set bool, labels ...string) {
	var value uint64
	if set {
		value = 1
	}
	out.put(m, value, labels...)
}

func (out sink) counters(c api.InterfaceCounters) {
	each := func(m metric, counts map[string]uint64, labels ...string) {
		for name, n := range counts {
			out.put(m, n, append(labels, name)...)
		}
	}
	each(packets, map[string]uint64{"rx": c.RXPackets, "tx": c.TXPackets}, c.Interface)
	each(octets, map[string]uint64{"rx": c.RXBytes, "tx": c.TXBytes}, c.Interface)
	each(drops, c.Drops, c.Interface)
	each(messages, c.Control.Received, c.Interface, "rx")
	each(messages, c.Control.Sent, c.Interface, "tx")
	each(refused, c.Control.Refused, c.Interface)
	out.put(offloaded, c.Offloaded, c.Interface)
	out.put(sendErrors, c.SendErrors, c.Interface)
}
