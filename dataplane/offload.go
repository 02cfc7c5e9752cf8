package dataplane

import (
	"cmp"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"ramify/internal/linux/xdp"
	"ramify/mfib"
)

// An offloader has the XDP programs forward the flows that need nothing but copies.
// The workers offer it flows, it asks the table about them, and the table tells it of
// each change. Whatever it cannot do, or has yet to do, leaves a flow to the workers.
//
//	offer.go    the workers' side
//	cache.go    the flows, and their counters
//	obstacle.go what keeps a flow or a port from it
//	fanout.go   the sets of outputs
//	catchup.go  the moment of a move
//
// It belongs to the Plane's goroutine. A nil one has nothing to do.
type offloader struct {
	plane    *Plane
	maps     *xdp.Offload
	features *xdp.FeatureWatch

	// From other goroutines.
	offers          chan xdp.Flow
	due             chan struct{}
	featuresChanged atomic.Bool
	sweepDue        atomic.Bool

	caches  map[*mfib.Table]*cache // as in Plane.readers
	sides   [mfib.MaxIfaces]side
	choosy  mfib.Set // the outputs that refuse some flows, or all
	lossy   mfib.Set // the inputs whose queues may overflow
	trace   *Trace
	fanouts fanouts
	leased  time.Time // the end of the first lease, if there is one

	// Who waits for the workers to catch up, and until when.
	waiting  map[*flow]time.Time
	resumeBy time.Time // all flows; zero if they do not

	slots     []slot
	free      []xdp.Slot
	most      int       // of slots
	sweeps    int       // steps so far
	collected time.Time // until when the counters of all flows pass for current
	changed   time.Time // when a flow last lost its outputs

	busy    atomic.Bool   // there are flows or fanouts
	wake    chan struct{} // tells pulse so
	hurried atomic.Bool   // some flows are waiting
	stop    chan struct{}
	helpers sync.WaitGroup
}

const (
	// The programs forward for this long after the process last ran, so that one which
	// is stopped or killed forwards no more, as if it had only workers.
	aliveTime = 20 * time.Millisecond
	pulseTime = aliveTime / 5
	// flightTime outlasts a batch in a driver, which may have read an old verdict.
	flightTime = time.Millisecond
)

func newOffloader(p *Plane) (o *offloader, err error) {
	o = &offloader{
		plane: p, most: cmp.Or(p.options.OffloadFlows, xdp.DefaultOffloadFlows), caches: map[*mfib.Table]*cache{},
		offers: make(chan xdp.Flow, 1024), due: make(chan struct{}, 1), wake: make(chan struct{}, 1), stop: make(chan struct{}),
	}
	o.fanouts, o.waiting = newFanouts(), map[*flow]time.Time{}
	if o.maps, err = xdp.NewOffload(o.most, maxFanouts); err != nil {
		return nil, err
	}
	if o.features, err = xdp.WatchFeatures(func() { o.featuresChanged.Store(true); notify(o.due) }); err != nil {
		return nil, errors.Join(err, o.maps.Close())
	}
	o.followLeases()
	o.helpers.Go(o.pulse)
	return o, nil
}

func notify(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// pulse shows the programs that the process runs, and times the sweeps. Once it has
// been late, it is for resume to start them again.
func (o *offloader) pulse() {
	for beats := 1; ; beats++ {
		var next <-chan time.Time
		alive := o.maps.Prolong(time.Now().Add(aliveTime))
		if o.busy.Load() {
			next = time.After(pulseTime)
		}
		if beats%int(sweepStepTime/pulseTime) == 0 {
			o.sweepDue.Store(true)
			notify(o.due)
		} else if !alive || o.hurried.Load() {
			notify(o.due)
		}
		select {
		case <-next:
		case <-o.wake:
		case <-o.stop:
			return
		}
	}
}

// OffloadDue returns a channel that is ready when Offload has work. It is nil
// without [Options.Offload].
func (p *Plane) OffloadDue() <-chan struct{} {
	if p.offloader == nil {
		return nil
	}
	return p.offloader.due
}

// Offload moves flows between the workers and the XDP programs. Call it when that is
// due, from a thread in the devices' namespace, but not during Meanwhile.
func (p *Plane) Offload() {
	o := p.offloader
	if o == nil {
		return
	}
	if o.featuresChanged.Swap(false) {
		o.followPorts()
	}
	const turn = 128 // offers, at about 2 µs each
	for range min(len(o.offers), turn) {
		o.consider(<-o.offers)
	}
	if len(o.offers) > 0 {
		notify(o.due)
	}
	o.buildFanouts()
	o.moveWaiting()
	o.resume()
	if o.sweepDue.Swap(false) {
		o.sweep()
	}
	if busy := len(o.free) < len(o.slots) || len(o.fanouts.all) > 0; busy != o.busy.Swap(busy) {
		notify(o.wake)
	}
}

// SetLossy names the ports that lose control messages. Their flows go back to the workers: a
// device that XDP cannot keep up with drops frames of every kind, and the workers drop only data.
// Call it as Offload.
func (p *Plane) SetLossy(ports mfib.Set) {
	if o := p.offloader; o != nil && o.lossy != ports {
		o.lossy = ports
		o.followPorts()
	}
}

// followLeases hands every flow to the workers while any lease has lapsed.
func (o *offloader) followLeases() {
	if o == nil {
		return
	}
	if !o.leased.IsZero() && time.Now().After(o.leased) {
		o.suspend()
	}
	o.leased = time.Time{}
	if first := o.plane.leases.first.Load(); first != 0 {
		o.leased = epoch.Add(time.Duration(first))
	}
	o.maps.Lease(o.leased)
}

// suspend hands every flow to the workers until resume.
func (o *offloader) suspend() {
	if o != nil {
		o.maps.KeepAlive(epoch)
	}
}

// settle returns when no program acts on an old verdict.
func (o *offloader) settle() {
	if o != nil {
		time.Sleep(time.Until(o.changed.Add(flightTime)))
	}
}

func (o *offloader) close() error {
	if o == nil {
		return nil
	}
	for _, c := range o.caches {
		c.table.SetCache(nil)
	}
	close(o.stop)
	o.helpers.Wait()
	return errors.Join(o.maps.Close(), o.features.Close())
}

// OffloadedFlows returns how many flows the XDP programs have, and have room for.
func (p *Plane) OffloadedFlows() (flows, most int) {
	if o := p.offloader; o != nil {
		return len(o.slots) - len(o.free), o.most
	}
	return 0, 0
}
