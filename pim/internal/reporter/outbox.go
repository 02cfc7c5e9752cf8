package reporter

import (
	"slices"

	"ramify/internal/packet/gmp"
	"ramify/pim/internal/clock"
)

// An outbox packs the records of one moment into V3 reports.
type outbox struct {
	send    func(*gmp.Report)
	records []gmp.Record
	bytes   int
	due     clock.Timer
}

func (o *outbox) init(c *clock.Clock, send func(*gmp.Report)) {
	o.send = send
	o.due.InitPatient(c, o.flush) // after the groups' timers
}

// add queues a record. A list of sources that exceeds a report's room is split, or if
// it excludes them, cut short (4.2.16).
func (o *outbox) add(r gmp.Record, room int) {
	if most := max((room-gmp.Record{Group: r.Group}.Len())/(r.Group.BitLen()/8), 1); len(r.Sources) > most {
		for part := range slices.Chunk(r.Sources, most) {
			if o.add(gmp.Record{Type: r.Type, Group: r.Group, Sources: part}, room); r.Type == gmp.IsExclude || r.Type == gmp.ToExclude {
				break
			}
		}
		return
	}
	if o.bytes+r.Len() > room {
		o.flush()
	}
	o.records, o.bytes = append(o.records, r), o.bytes+r.Len()
	o.due.Lower(0)
}

func (o *outbox) flush() {
	records := o.records
	o.records, o.bytes = nil, 0
	if o.due.Stop(); len(records) > 0 {
		o.send(&gmp.Report{Version: gmp.V3, Records: records})
	}
}
