package dataplane

import (
	"maps"
	"slices"

	"ramify/internal/linux/xdp"
	"ramify/mfib"
)

// A fanout is a set of outputs that the programs can broadcast to. It never changes:
// a flow that gets other outputs gets another, by one store.
type fanout struct {
	out    mfib.Set
	number xdp.Fanout
	ports  []*Port
	mtu    int // the least of theirs

	state obstacle // none once it is ready
	flows map[*flow]struct{}
	idle  int // sweeps without any
}

const (
	maxFanouts = 4096
	// Each fanout that is being installed keeps a thread waiting for some milliseconds.
	maxInstalling = 16
)

type fanouts struct {
	current    map[mfib.Set]*fanout
	all        []*fanout // also those of ports that have changed
	free       []xdp.Fanout
	wanted     []*fanout
	installing int
	installed  chan installed
}

type installed struct {
	*fanout
	err error
}

func newFanouts() fanouts {
	f := fanouts{current: map[mfib.Set]*fanout{}, installed: make(chan installed, maxInstalling)}
	for number := range xdp.Fanout(maxFanouts) {
		f.free = append(f.free, number)
	}
	return f
}

// fanoutFor returns the fanout of some outputs, and why it is not to be used yet.
func (o *offloader) fanoutFor(out mfib.Set) (*fanout, obstacle) {
	all := &o.fanouts
	if f := all.current[out]; f != nil {
		return f, f.state
	}
	if len(all.free) == 0 {
		return nil, noFanout
	}
	f := &fanout{out: out, number: all.free[0], mtu: xdp.LongestOffloaded, state: preparing, flows: map[*flow]struct{}{}}
	for oif := range out.All() {
		f.ports, f.mtu = append(f.ports, o.sides[oif].port), min(f.mtu, o.sides[oif].mtu)
	}
	all.current[out], all.free, all.all, all.wanted = f, all.free[1:], append(all.all, f), append(all.wanted, f)
	notify(o.due)
	return f, f.state
}

func (f *fanout) enter(user *flow) {
	if f != nil {
		f.flows[user], f.idle = struct{}{}, 0
	}
}

func (f *fanout) leave(user *flow) {
	if f != nil {
		delete(f.flows, user)
	}
}

// buildFanouts gives their flows to those that are ready, and starts on the next.
func (o *offloader) buildFanouts() {
	all := &o.fanouts
	for range len(all.installed) {
		done := <-all.installed
		if all.installing, done.state = all.installing-1, (obstacle{}); done.err != nil {
			done.state = obstacle{text: "the kernel refused its outputs: " + done.err.Error()}
		}
		for _, f := range slices.Collect(maps.Keys(done.flows)) {
			f.review()
		}
	}
	for ; len(all.wanted) > 0 && all.installing < maxInstalling; all.wanted = all.wanted[1:] {
		f := all.wanted[0]
		if len(f.flows) == 0 { // they have moved on already
			all.drop(f)
			f.state = resting
			continue
		}
		var outputs []xdp.Output
		for oif := range f.out.All() {
			outputs = append(outputs, o.sides[oif].output)
		}
		install, err := o.maps.Prepare(f.number, outputs)
		all.installing++
		o.helpers.Go(func() {
			if err == nil {
				err = install()
			}
			all.installed <- installed{f, err}
			notify(o.due)
		})
	}
}

// drop keeps further flows from a fanout.
func (all *fanouts) drop(f *fanout) {
	if all.current[f.out] == f {
		delete(all.current, f.out)
	}
}

// forget drops the fanouts that have any of some ports.
func (all *fanouts) forget(ports mfib.Set) {
	maps.DeleteFunc(all.current, func(out mfib.Set, _ *fanout) bool { return !out.Intersect(ports).Empty() })
}

// sweep frees the numbers of the fanouts that have long had no flow.
func (all *fanouts) sweep() {
	all.all = slices.DeleteFunc(all.all, func(f *fanout) bool {
		if len(f.flows) > 0 || f.state == preparing {
			return false
		}
		if f.idle++; f.idle > idleSweeps {
			all.drop(f)
			all.free = append(all.free, f.number)
		}
		return f.idle > idleSweeps
	})
}
