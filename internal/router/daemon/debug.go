package daemon

import (
	"context"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"ramify/internal/packet/inet"
	"ramify/internal/router/api"
	"ramify/mfib"
	"ramify/pim"
)

// debugQueue is how many events may wait for one client.
const debugQueue = 1024

// An event is an api.Event with what the filters need.
type event struct {
	api.Event
	vrf    string
	others []string // the interfaces that it is also about
	groups []netip.Prefix
}

// A debugger is a client of `ramify debug`.
type debugger struct {
	api.Query
	vrf    string
	events chan api.Event
	missed atomic.Uint64
}

func (d *debugger) wants(e *event) bool {
	return (d.VRF == "" || d.vrf == e.vrf) && d.HasKind(e.Kind) &&
		(d.Interface == "" || d.Interface == e.Interface || slices.Contains(e.others, d.Interface)) &&
		(!d.Group.IsValid() || slices.ContainsFunc(e.groups, d.Group.Overlaps))
}

// debuggers are the present clients. The control goroutine replaces the list, and any may tell them.
type debuggers struct{ list atomic.Pointer[[]*debugger] }

func (all *debuggers) now() []*debugger {
	if list := all.list.Load(); list != nil {
		return *list
	}
	return nil
}

func (all *debuggers) listening() bool { return len(all.now()) > 0 }

func (all *debuggers) tell(e event) {
	e.Time = time.Now()
	for _, d := range all.now() {
		if !d.wants(&e) {
			continue
		}
		e.Missed = d.missed.Swap(0)
		select {
		case d.events <- e.Event:
		default:
			d.missed.Add(e.Missed + 1)
		}
	}
}

// debug yields events until the request ends.
func (in *instance) debug(ctx context.Context, q api.Query) iter.Seq[api.Event] {
	d := &debugger{Query: q, vrf: in.vrf.name, events: make(chan api.Event, debugQueue)}
	in.call(ctx, func() { in.setDebuggers(append(slices.Clone(in.debuggers.now()), d)) })
	return func(yield func(api.Event) bool) {
		defer in.control.call(in.running, func() {
			in.setDebuggers(slices.DeleteFunc(slices.Clone(in.debuggers.now()), func(other *debugger) bool { return other == d }))
		})
		for {
			select {
			case <-ctx.Done():
				return
			case e := <-d.events:
				if !yield(e) {
					return
				}
			}
		}
	}
}

func (f *forwarder) setDebuggers(list []*debugger) {
	f.debuggers.list.Store(&list)
	for _, in := range f.instances {
		in.followDebuggers()
	}
}

func (in *instance) followDebuggers() {
	if in.table.changed = nil; in.debuggers.listening() {
		in.table.changed = in.debugRoute
	}
}

func (in *instance) debugRoute(k mfib.Key, before, after *mfib.Route) {
	e := event{Event: api.Event{Kind: api.OfRoutes}, vrf: in.vrf.name, groups: []netip.Prefix{k.Groups}}
	names := func(s mfib.Set) string {
		first := len(e.others)
		for name, iface := range in.numbers {
			if s.Has(iface) {
				e.others = append(e.others, name)
			}
		}
		slices.Sort(e.others[first:])
		return "[" + strings.Join(e.others[first:], " ") + "]"
	}
	if before != nil {
		names(before.Accept.Union(before.Out))
	}
	switch {
	case before == nil && after == nil, before != nil && after != nil && *before == *after:
		return
	case after == nil:
		e.Text = fmt.Sprintf("%v is gone", k)
	default:
		e.Text = fmt.Sprintf("%v accepts on %s, sends to %s", k, names(after.Accept), names(after.Out))
	}
	in.debuggers.tell(e)
}

// debugMessage costs one load while nobody listens.
func (in *instance) debugMessage(way api.Direction, on *port, p *pim.Packet) {
	if !in.debuggers.listening() {
		return
	}
	e := event{Event: api.Event{Interface: on.name, Direction: way, Kind: api.OfOthers}, vrf: in.vrf.name}
	header := inet.Datagram{Source: p.Source, Destination: p.Destination, TTL: p.TTL, Protocol: inet.Protocol(p.Protocol)}
	switch {
	case p.Protocol == pim.AutoRP:
		e.Kind, e.Text = api.OfRPs, fmt.Sprintf("%v > %v Auto-RP", p.Source, p.Destination)
	case p.Fragment != pim.Fragment{}:
		e.Text = fmt.Sprintf("%v > %v fragment at %d", p.Source, p.Destination, p.Fragment.Offset)
	default:
		e.Packet = append(header.Header(len(p.Payload)), p.Payload...)
		e.Kind, e.groups = topicOf(p)
	}
	in.debuggers.tell(e)
}
