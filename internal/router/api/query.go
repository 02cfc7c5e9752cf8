package api

import (
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"ramify/mfib"
)

// A Param is a query parameter of a view.
type Param string

// The parameters.
const (
	Group    Param = "group"
	Source   Param = "source"
	Iface    Param = "interface"
	Family   Param = "family"
	Interval Param = "interval"
	Limit    Param = "limit"
	Count    Param = "count"
	VRF      Param = "vrf"
	Kind     Param = "kind"
	Defaults Param = "defaults"
)

// The bounds of a measurement.
const (
	shortestInterval = 100 * time.Millisecond
	longestInterval  = 20 * time.Second
	MaxLimit         = 1000
	maxCount         = 100_000
)

// A Query is the parameters of a request. A filter that is zero passes all.
type Query struct {
	Group, Source netip.Prefix
	Interface     string
	VRF           string
	Interval      time.Duration // over which rates are measured
	Limit         int           // of the busiest groups
	Count         int           // of the packets to trace
	Defaults      bool

	bits  int // of the family's addresses
	kinds string
}

func parseQuery(raw string, allowed []Param) (Query, error) {
	q := Query{Interval: time.Second, Limit: 20, Count: 10}
	values, err := url.ParseQuery(raw)
	if err != nil {
		return q, fmt.Errorf("the query is malformed: %w", err)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch p := Param(name); {
		case !slices.Contains(allowed, p):
			return q, fmt.Errorf("this view has no parameter %q; it has %v", name, allowed)
		case len(values[name]) > 1:
			return q, fmt.Errorf("the %s is given more than once; give one", name)
		default:
			if remedy := q.set(p, values.Get(name)); remedy != "" {
				return q, fmt.Errorf("%q is not a valid %s; give %s", values.Get(name), name, remedy)
			}
		}
	}
	if q.Group.IsValid() && q.Source.IsValid() && q.Group.Addr().Is4() != q.Source.Addr().Is4() {
		return q, fmt.Errorf("the source %v and the group %v differ in family; give both in IPv4 or both in IPv6", q.Source.Addr(), q.Group.Addr())
	}
	return q, nil
}

// set takes a parameter, or says what it should be.
func (q *Query) set(p Param, text string) (remedy string) {
	switch p {
	case Group:
		if q.Group = ParsePrefix(text); !q.Group.Addr().IsMulticast() {
			return "a multicast address, such as 239.1.1.1 or ff05::1"
		}
	case Source:
		if q.Source = ParsePrefix(text); !q.Source.IsValid() || q.Source.Addr().IsMulticast() {
			return "a unicast address, such as 192.0.2.1 or 2001:db8::1"
		}
	case Iface:
		if q.Interface = text; text == "" {
			return "its name"
		}
	case VRF:
		if q.VRF = text; text == "" {
			return "its name"
		}
	case Family:
		if q.bits = map[string]int{"ipv4": 32, "ipv6": 128}[strings.ToLower(text)]; q.bits == 0 {
			return "ipv4 or ipv6"
		}
	case Interval:
		if q.Interval, _ = time.ParseDuration(text); q.Interval < shortestInterval || q.Interval > longestInterval {
			return fmt.Sprintf("a time from %v to %v", shortestInterval, longestInterval)
		}
	case Kind:
		q.kinds = text
		for kind := range strings.SplitSeq(text, ",") {
			if !slices.Contains(Topics, Topic(kind)) {
				return fmt.Sprintf("some of %v, with commas between", Topics)
			}
		}
	case Defaults:
		if q.Defaults = text == "true"; !q.Defaults && text != "false" {
			return "true or false"
		}
	case Limit:
		if q.Limit, _ = strconv.Atoi(text); q.Limit < 1 || q.Limit > MaxLimit {
			return fmt.Sprintf("a number from 1 to %d", MaxLimit)
		}
	case Count:
		if q.Count, _ = strconv.Atoi(text); q.Count < 1 || q.Count > maxCount {
			return fmt.Sprintf("a number from 1 to %d", maxCount)
		}
	}
	return ""
}

// ParsePrefix reads a prefix or one address. It returns zero for anything else.
func ParsePrefix(text string) netip.Prefix {
	if a, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(a.Unmap(), a.Unmap().BitLen())
	}
	p, _ := netip.ParsePrefix(text)
	return p.Masked()
}

// HasKey reports whether the filters pass a route, as far as its key tells.
func (q Query) HasKey(k mfib.Key) bool {
	return q.hasGroups(k.Groups) && (!q.Source.IsValid() || q.Source.Contains(k.Source))
}

// HasKind reports whether the filter of kinds passes one.
func (q Query) HasKind(t Topic) bool {
	return q.kinds == "" || slices.Contains(strings.Split(q.kinds, ","), string(t))
}

// HasGroup reports whether the filters of group and family pass a group.
func (q Query) HasGroup(g netip.Addr) bool { return q.hasGroups(netip.PrefixFrom(g, g.BitLen())) }

func (q Query) hasGroups(p netip.Prefix) bool {
	return q.hasFamily(p.Addr()) && (!q.Group.IsValid() || q.Group.Overlaps(p))
}

func (q Query) hasFamily(a netip.Addr) bool { return q.bits == 0 || q.bits == a.BitLen() }

func (q Query) hasInterface(names ...string) bool {
	return q.Interface == "" || slices.Contains(names, q.Interface)
}
