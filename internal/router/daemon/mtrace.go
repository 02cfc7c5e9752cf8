package daemon

import (
	"context"
	"errors"
	"iter"
	"math/rand/v2"
	"slices"
	"time"

	"ramify/internal/router/api"
	"ramify/internal/router/why"
	"ramify/pim/status"
)

const maxHops = 32

// mtrace traces a flow in one go. If that gets no response it goes hop by hop, to find who is silent.
func (in *instance) mtrace(ctx context.Context, q api.Query) (iter.Seq[api.Traceroute], error) {
	if !q.Source.IsSingleIP() || !q.Group.IsSingleIP() {
		return nil, errors.New("a flow has one source and one group; give both as addresses, not prefixes")
	}
	hops, err := in.traceHops(ctx, q, maxHops)
	answered := hops != nil
	for n := uint8(1); !answered && err == nil && n <= maxHops; n++ {
		var more []status.Hop
		if more, err = in.traceHops(ctx, q, n); more == nil {
			break
		}
		hops, answered = more, len(more) < int(n)
	}
	if err != nil || ctx.Err() != nil || hops == nil {
		return slices.Values([]api.Traceroute{}), err
	}
	return slices.Values([]api.Traceroute{why.JudgePath(q.Source.Addr(), q.Group.Addr(), hops, answered)}), nil
}

// traceHops returns nil if no response comes within the query's interval.
func (in *instance) traceHops(ctx context.Context, q api.Query, most uint8) (hops []status.Hop, err error) {
	id, response := rand.Uint32N(1<<24), make(chan []status.Hop, 1)
	defer in.call(in.running, func() { delete(in.traces, id) })
	if !in.call(ctx, func() {
		in.traces[id] = response
		err = in.router.Mtrace(time.Now(), id, q.Source.Addr(), q.Group.Addr(), most)
	}) || err != nil {
		return nil, err
	}
	select {
	case hops = <-response:
	case <-time.After(q.Interval):
	case <-ctx.Done():
	}
	return hops, nil
}

func (in *instance) traced(id uint32, hops []status.Hop) {
	select {
	case in.traces[id] <- hops:
	default: // nobody waits for it
	}
}
