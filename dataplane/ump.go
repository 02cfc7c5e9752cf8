package dataplane

import (
	"ramify/internal/packet/inet"
	"ramify/mfib"
)

// routeUMP is route for the packets of a bidir-ump tree. Each has a verdict of
// its own and its copies differ, so it sends them at once.
func (w *worker) routeUMP(in *input, class mfib.Class) (accepted mfib.Packets) {
	for _, i := range class.Packets.List(&w.numbers) {
		frame := w.batch.frame(i)
		option, ok := inet.FindUMP(frame[etherLen:])
		if !ok {
			in.tally.drops[dropMalformed].add(1)
			continue
		}
		source, _ := inet.Addresses(frame[etherLen:], inet.IPv4)
		var v mfib.Verdict
		up := w.table.JudgeUMP(class.Match, in.iface, source, option.Upstream, &v)
		if v.Signal != mfib.Quiet {
			w.raise(in, i, &v)
		} else if !v.Accepted {
			in.tally.drops[dropWrongInterface].add(1)
		}
		if !v.Accepted {
			continue
		}

		accepted |= 1 << i
		if up.Next.IsValid() {
			w.sendUMP(in, mfib.SetOf(up.Iface), frame, option, up)
		} else if v.Out.Empty() && v.Signal != mfib.Punt {
			in.tally.drops[dropNoReceivers].add(1)
		}
		w.sendUMP(in, v.Out, frame, option, mfib.Climb{})
	}
	return accepted
}

// sendUMP sends copies with the option and address of up, or without the option.
func (w *worker) sendUMP(in *input, out mfib.Set, frame []byte, option inet.UMP, up mfib.Climb) {
	if w.lapsing {
		out = w.withinLeases(out, 1)
	}
	fits := true
	if option.Upstream != up.Next && !out.Empty() {
		frame, fits = option.Rewrite(append(w.scratch[:0], frame[:etherLen]...), frame[etherLen:], up.Next)
	}
	if up.MAC != (inet.MAC{}) { // a packet from a host, so this is the scratch copy
		*(*inet.MAC)(frame) = up.MAC
	}
	for oif, more := out.Pop(); more; oif, more = out.Pop() {
		switch o := w.plan.outputs[oif]; {
		case o == nil:
			in.tally.drops[dropLinkDown].add(1)
		case !fits:
			o.tally.drops[dropTooBig].add(1)
		default:
			w.plan.use(o)
			o.send(frame)
		}
	}
}
