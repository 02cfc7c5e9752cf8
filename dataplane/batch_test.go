package dataplane_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"ramify/dataplane"
	"ramify/internal/test/xdptest"
	"ramify/mfib"
)

// atOnce receives frames while the worker waits, so that they make one batch.
func (p *memoryPort) atOnce(frames [][]byte) {
	done, d := make(chan struct{}), p.devices[0]
	d.Drive(func() {
		d.Drive(func() {})
		for _, f := range frames {
			d.Deliver(f)
		}
		close(done)
	})
	<-done
}

func TestAMixedBatchLeavesEachPortInOrder(t *testing.T) {
	const routed, wrongInterface, noReceivers, noRoute = 4, 4, 5, 6
	r := newRouter(t, dataplane.Options{})
	in, outs := r.memory(0, 1), []*memoryPort{r.memory(1, 1), r.memory(2, 1), r.memory(3, 1)}
	outs[2].update(func(l *dataplane.Link) { l.MTU = 1280 })
	group := func(g int) packet { return xdptest.To(fmt.Sprintf([]string{"239.1.1.%d", "ff05::%d"}[g%2], g)) }
	key := func(g int) mfib.Key { return mfib.GroupKey(netip.Addr{}, group(g).Group) }
	to := [][]mfib.Iface{{1}, {1, 2, 3}, {2}, {3}, wrongInterface: {1}, noReceivers: {}}
	for g, out := range to {
		route := mfib.Route{Accept: mfib.SetOf(0), Out: mfib.SetOf(out...)}
		if g == wrongInterface {
			route.Accept = mfib.SetOf(2)
		}
		check(t, r.table.Set(key(g), route))
	}

	random := rand.New(rand.NewPCG(1, 2))
	lost, tooBig, usage := drops{}, drops{}, [routed]mfib.Usage{}
	for round := range 200 {
		// Most batches have no frame to pad, nor one that is too big.
		sizes := []int{18, 19, 22, 23, 500, 4, 1400}[:5+max(round%5-2, 0)]
		var frames [][]byte
		want := make([][][]byte, len(outs))
		for n := range 1 + random.IntN(mfib.MaxBatch) {
			g := random.IntN(noRoute + 1)
			p := group(g).Numbered(n, sizes[random.IntN(len(sizes))])
			if random.IntN(10) == 0 {
				p.TTL = 1
			}
			frames = append(frames, p.Frame())
			if p.TTL == 1 {
				lost["ttl_expired"]++
				continue
			}
			if g >= routed {
				lost[[]string{"wrong_interface", "no_receivers", "no_route"}[g-routed]]++
				continue
			}
			size := []int{20, 40}[g%2] + udpLen + len(p.Payload)
			usage[g] = mfib.Usage{Packets: usage[g].Packets + 1, Bytes: usage[g].Bytes + uint64(size)}
			for i, out := range outs {
				switch {
				case !slices.Contains(to[g], mfib.Iface(i+1)):
				case size > out.link.MTU:
					tooBig["too_big"]++
				default:
					want[i] = append(want[i], out.copyOf(p))
				}
			}
		}
		in.atOnce(frames)
		for i, out := range outs {
			out.expect(want[i]...)
		}
		in.awaitDrops(lost)
	}
	outs[2].awaitDrops(tooBig)
	for g, want := range usage {
		if got := r.table.Usage(key(g)); got != want {
			t.Errorf("group %d has used %v, want %v", g, got, want)
		}
	}
}
