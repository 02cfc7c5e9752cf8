package packet

import (
	"cmp"

	"ramify/internal/packet/inet"
)

// The defaults of a Stream's fields.
const (
	DefaultPort = 5001
	DefaultTTL  = 64
)

// A Stream is stamped UDP from each of some sources to each of some destinations.
// Its flows take turns, and the destination changes fastest.
type Stream struct {
	Sources, Destinations Set
	Sizes                 Sizes
	From                  inet.MAC
	NextHop               inet.MAC // for destinations that are not groups
	Port                  uint16
	SourcePort            uint16 // by default Port
	TTL, DSCP             uint8
	Run                   Run
	FirstFlow             int // so that streams can share a Run
}

// Flows returns the number of pairs of source and destination.
func (s Stream) Flows() int { return s.Sources.Count() * s.Destinations.Count() }

// A Writer writes the frames of a Stream in order.
type Writer struct {
	headers          []byte   // up to the stamp
	ipSum, udpSum    inet.Sum // of all that stays the same
	sources, targets cursor
	multicast, is4   bool
	ending           bool

	run                        Run
	sizes                      Sizes
	share, stride, flows, base int
	flow, size                 int
	sequence                   uint32
}

// A cursor is a place in a Set.
type cursor struct {
	spans  []span
	at     int
	offset uint32
}

// advance returns how often it has come round to the start.
func (c *cursor) advance(by uint32) (laps uint32) {
	for c.offset += by; c.offset >= c.spans[c.at].count; {
		if c.offset, c.at = c.offset-c.spans[c.at].count, c.at+1; c.at == len(c.spans) {
			c.at, laps = 0, laps+1
		}
	}
	return laps
}

// Writer returns a writer for one of several equal shares of the flows, which
// must be at least as many as the shares.
func (s Stream) Writer(share, shares int) *Writer {
	first, f := s.Destinations.First(), s.Destinations.Family()
	udp := append(be.AppendUint16(be.AppendUint16(nil, cmp.Or(s.SourcePort, s.Port)), s.Port), 0, 0, 0, 0)
	h := Headers{To: s.NextHop, From: s.From, Source: f.Everywhere().Addr(), Destination: f.Everywhere().Addr(), Protocol: inet.UDP, TTL: s.TTL, DSCP: s.DSCP}
	if first.IsMulticast() {
		h.To = inet.GroupMAC(first)
	}
	w := &Writer{
		headers: h.Frame(udp), udpSum: inet.Sum(inet.Sum(0).Add(udp).Fold()) + inet.Sum(inet.UDP) + stampMagic + inet.Sum(s.Run),
		sources: cursor{spans: s.Sources.spans()}, targets: cursor{spans: s.Destinations.spans()}, multicast: first.IsMulticast(), is4: first.Is4(),
		run: s.Run, sizes: s.Sizes, share: share, stride: shares, flows: s.Flows(), base: s.FirstFlow,
	}
	if ip := w.headers[EtherLen:]; w.is4 {
		w.ipSum = inet.Sum(be.Uint16(ip)) + inet.Sum(be.Uint32(ip[6:])) // all but the length, the checksum and the addresses
	}
	w.rewind()
	return w
}

func (w *Writer) rewind() {
	w.sources.at, w.sources.offset, w.targets.at, w.targets.offset, w.flow = 0, 0, 0, 0, w.share
	w.sources.advance(w.targets.advance(uint32(w.share)))
}

// Flows returns how many are the writer's own.
func (w *Writer) Flows() int { return (w.flows - w.share + w.stride - 1) / w.stride }

// End marks each frame from now on as the last of its flow.
func (w *Writer) End() { w.ending = true }

// Len returns the length of the next frame.
func (w *Writer) Len() int { return w.sizes[w.size] - FCSLen }

// Write fills a buffer of that length, and stamps it with a Unix time.
func (w *Writer) Write(frame []byte, now int64) {
	from, to := &w.sources.spans[w.sources.at], &w.targets.spans[w.targets.at]
	source, target := from.low+w.sources.offset, to.low+w.targets.offset
	addresses, mac := inet.Sum(source)+inet.Sum(target), target
	var udp []byte
	if w.is4 {
		*(*[42]byte)(frame) = [42]byte(w.headers)
		ip := frame[EtherLen:]
		be.PutUint16(ip[2:], uint16(len(ip)))
		be.PutUint16(ip[10:], (w.ipSum + addresses + inet.Sum(len(ip))).Checksum())
		be.PutUint64(ip[12:], uint64(source)<<32|uint64(target))
		udp, mac = ip[20:], 0x5e<<24|target&0x7fffff
	} else {
		*(*[62]byte)(frame) = [62]byte(w.headers)
		ip := frame[EtherLen:]
		be.PutUint16(ip[4:], uint16(len(ip)-40))
		*(*[12]byte)(ip[8:]), *(*[12]byte)(ip[24:]) = from.high, to.high
		be.PutUint32(ip[20:], source)
		be.PutUint32(ip[36:], target)
		udp, addresses = ip[40:], addresses+from.sum+to.sum
	}
	if w.multicast {
		be.PutUint32(frame[2:], mac)
	}
	stamp := Stamp{w.run, uint32(w.base + w.flow), w.sequence, marked(now, w.ending)}
	stamp.put(udp[udpLen:])
	if len(udp) > udpLen+StampLen {
		clear(udp[udpLen+StampLen:])
	}
	be.PutUint16(udp[4:], uint16(len(udp)))
	SealUDP(udp, w.udpSum+addresses+inet.Sum(2*len(udp))+inet.Sum(stamp.Flow)+inet.Sum(stamp.Sequence)+inet.Sum(stamp.Sent&(1<<48-1)))

	if w.size++; w.size == len(w.sizes) {
		w.size = 0
	}
	switch w.flow += w.stride; {
	case w.flow < w.flows:
		if laps := w.targets.advance(uint32(w.stride)); laps > 0 {
			w.sources.advance(laps)
		}
	case w.flows > 1:
		w.rewind()
		fallthrough
	default:
		w.flow = w.share
		w.sequence++
	}
}
