package api

import (
	"cmp"
	"net/http"
	"net/netip"
	"net/url"
	"slices"

	"ramify/pim/status"
)

// A View is a route that answers with a JSON array of T.
type View[T any] struct {
	Name   string
	Params []Param

	// keep applies the filters to a row, which it may also trim.
	keep   func(Query, *T) bool
	query  string
	method string // GET if empty
	live   bool   // each row is sent as soon as there is one
}

// The views.
var (
	Interfaces = newView("interfaces", keepInterface, Iface, Family)
	Neighbors  = newView("neighbors", keepNeighbor, Iface, Family)
	BFD        = newView("bfd", keepSession, Iface, Family)
	Elections  = newView("df", keepElection, Iface, Family)
	Ranges     = newView("rp", keepRange, Group, Family)
	Zones      = newView("bsr", keepZone, Family)
	Groups     = newView("groups", keepGroup, Group, Source, Iface, Family)
	Routes     = newView("mroute", keepRoute, Group, Source, Iface, Family)
	Rates      = newView("rates", keepRate, Group, Source, Iface, Family, Interval)
	Counters   = newView("counters", keepCounters, Iface)
	Top        = newView[Activity]("top", nil, Interval, Limit)
	Peers      = newView[status.Peer]("msdp", nil)
	Sources    = newView("sa", keepSource, Group, Source)
	Mtrace     = newView[Traceroute]("mtrace", nil, Source, Group, Interval)
	Status     = View[Running]{Name: "status"}
	RPF        = newView[Way]("rpf", nil, Source)
	Why        = newView[Diagnosis]("why", nil, Source, Group, Interval)
	Trace      = newView[Traced]("trace", nil, Group, Source, Iface, Count).lively()
	Debug      = newView[Event]("debug", nil, Group, Iface, Kind).lively()
	Config     = View[File]{Name: "config", Params: []Param{Defaults}}
)

func newView[T any](name string, keep func(Query, *T) bool, params ...Param) View[T] {
	return View[T]{Name: name, Params: append(params, VRF), keep: keep}
}

func (v View[T]) lively() View[T] {
	v.live = true
	return v
}

// Keeps applies a query's filters to a row, as the view does to those that it serves.
func (v View[T]) Keeps(q Query, row *T) bool { return v.keep == nil || v.keep(q, row) }

// With returns the view with one more parameter, for a client to get.
func (v View[T]) With(p Param, value string) View[T] {
	v.query += "&" + string(p) + "=" + url.QueryEscape(value)
	return v
}

// Check returns the error that a router would find in the view's parameters alone.
func (v View[T]) Check() error {
	_, err := parseQuery(v.query, v.Params)
	return err
}

// Method returns the HTTP method of the route.
func (v View[T]) Method() string { return cmp.Or(v.method, http.MethodGet) }

func (v View[T]) path() string { return "/v1/" + v.Name }

func (v View[T]) target() string {
	if v.query == "" {
		return v.path()
	}
	return v.path() + "?" + v.query[len("&"):]
}

func keepInterface(q Query, i *Interface) bool {
	if !q.hasFamily(netip.IPv4Unspecified()) {
		i.IPv4 = nil
	}
	if !q.hasFamily(netip.IPv6Unspecified()) {
		i.IPv6 = nil
	}
	return q.hasInterface(i.Name)
}

func keepNeighbor(q Query, n *status.Neighbor) bool {
	return q.hasInterface(n.Interface) && q.hasFamily(n.Address)
}

func keepSession(q Query, s *BFDSession) bool {
	return q.hasInterface(s.Interface) && q.hasFamily(s.Neighbor)
}

func keepElection(q Query, e *status.Election) bool {
	return q.hasInterface(e.Interface) && q.hasFamily(e.RPA)
}

func keepRange(q Query, r *status.Range) bool { return q.hasGroups(r.Groups) }

func keepZone(q Query, z *status.Zone) bool {
	return q.hasFamily(netip.IPv4Unspecified()) && z.Family == "IPv4" || q.hasFamily(netip.IPv6Unspecified()) && z.Family == "IPv6"
}

// keepGroup passes the memberships that want any of the query's sources.
func keepGroup(q Query, g *status.Group) bool {
	wanted := !q.Source.IsValid()
	if named := slices.ContainsFunc(g.Sources, q.Source.Contains); g.Filter == "include" {
		wanted = wanted || named
	} else {
		wanted = wanted || q.Source.Addr().Is4() == g.Group.Is4() && (!named || !q.Source.IsSingleIP())
	}
	return wanted && q.hasInterface(g.Interface)
}

// keepRoute leaves the other filters to Query.HasKey, which is asked first.
func keepRoute(q Query, r *status.Route) bool {
	return q.hasInterface(r.RPF) || q.hasInterface(r.Out...) ||
		slices.ContainsFunc(r.Downstream, func(d status.Downstream) bool { return d.Interface == q.Interface })
}

func keepSource(q Query, sa *status.SourceActive) bool {
	return !q.Source.IsValid() || q.Source.Contains(sa.Source)
}

func keepRate(q Query, r *RouteRate) bool { return keepRoute(q, &r.Route) }

func keepCounters(q Query, c *InterfaceCounters) bool { return q.hasInterface(c.Interface) }
