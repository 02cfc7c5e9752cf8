package pim

import (
	"fmt"
	"slices"
	"strings"

	"ramify/mfib"
	"ramify/pim/status"
)

// A pattern is the outputs of a static route that has several inputs, by input.
type pattern = [mfib.MaxIfaces]mfib.Set

// byKey gathers the routes that share a key, each list by its inputs' names.
func byKey(routes []StaticRoute) map[mfib.Key][]StaticRoute {
	all := make(map[mfib.Key][]StaticRoute, len(routes))
	for _, s := range routes {
		all[s.Key] = append(all[s.Key], s)
		slices.SortFunc(all[s.Key], func(a, b StaticRoute) int { return strings.Compare(a.From, b.From) })
	}
	return all
}

func (c *Config) staticTrees() int {
	patterns := map[string]bool{}
	for _, routes := range byKey(c.Routes) {
		if len(routes) > 1 {
			var text strings.Builder
			for _, s := range routes {
				fmt.Fprintln(&text, s.From, s.To)
			}
			patterns[text.String()] = true
		}
	}
	return len(patterns)
}

// configureStatic installs the static routes. Those of one pattern share a tree.
func (r *Router) configureStatic(routes []StaticRoute) {
	gathered, trees := byKey(routes), map[pattern]mfib.TreeID{}
	table := make(map[mfib.Key]mfib.Route, len(gathered))
	for _, s := range routes {
		if _, done := table[s.Key]; done {
			continue
		}
		route := mfib.Route{Static: true}
		for _, part := range gathered[s.Key] {
			route.Accept, route.Out = route.Accept.With(r.byName[part.From].iface), route.Out.Union(r.ifacesOf(part.To))
		}
		if len(gathered[s.Key]) > 1 {
			if route.Tree = r.staticTree(gathered[s.Key], trees); route.Tree == mfib.NoTree {
				r.log.Limited("no tree is left for a static route with several inputs, so it forwards nothing")
				route.Out = mfib.Set{}
			}
		}
		table[s.Key] = route
	}
	r.fib.SetStatic(table)
	for p, id := range r.staticTrees {
		if trees[p] != id {
			r.fib.FreeTree(id)
		}
	}
	r.staticTrees = trees
}

func (r *Router) ifacesOf(names []string) (ifaces mfib.Set) {
	for _, name := range names {
		ifaces = ifaces.With(r.byName[name].iface)
	}
	return ifaces
}

// staticTree returns the tree of some routes' pattern, and adds it to those in use.
func (r *Router) staticTree(routes []StaticRoute, used map[pattern]mfib.TreeID) mfib.TreeID {
	outs := new(pattern)
	for _, s := range routes {
		outs[r.byName[s.From].iface] = r.ifacesOf(s.To)
	}
	id := max(used[*outs], r.staticTrees[*outs])
	if id == mfib.NoTree {
		r.fib.ReclaimTrees()
		if id = r.fib.NewTree(); id == mfib.NoTree {
			return id
		}
		r.fib.SetTree(id, mfib.Tree{ByInput: outs})
	}
	used[*outs] = id
	return id
}

func (r *Router) describeStatic(k mfib.Key, route mfib.Route) status.Route {
	s := r.fib.Describe(k, route)
	s.Mode, s.RPF, s.Uptime = "static", s.Accept[0], status.SecondsOf(r.clock.Since(r.configured))
	for outs, id := range r.staticTrees {
		if id != route.Tree {
			continue
		}
		for i := range route.Accept.All() {
			s.Inputs = append(s.Inputs, status.Input{From: r.fib.Names[i], To: r.fib.NamesOf(outs[i])})
		}
	}
	return s
}
