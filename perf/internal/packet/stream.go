package packet

import "ramify/internal/packet/inet"

// The defaults of a Stream's fields.
const (
	DefaultPort = 5001
	DefaultTTL  = 64
)

// A Stream is stamped UDP from each of some sources to each of some destinations.
// Its flows take turns, and the destination changes fastest.
type Stream struct {
	Sources, Destinations Range
	Sizes                 Sizes
	From                  inet.MAC
	NextHop               inet.MAC // for destinations that are not groups
	Port                  uint16
	TTL, DSCP             uint8
	Run                   Run
	FirstFlow             int // so that streams can share a Run
}

// Flows returns the number of pairs of source and destination.
func (s Stream) Flows() int { return s.Sources.Count * s.Destinations.Count }

// A Writer writes the frames of a Stream in order.
type Writer struct {
	Stream
	headers        []byte // up to the stamp
	addressLen     int
	source, target uint32 // the last 32 bits of the first addresses
	multicast      bool

	firstFlow, stride int
	flow, size        int
	sequence          uint32
}

// Writer returns a writer for one of several equal shares of the flows, which
// must be at least as many as the shares.
func (s Stream) Writer(share, shares int) *Writer {
	ports := be.AppendUint16(be.AppendUint16(nil, s.Port), s.Port)
	h := Headers{
		To: s.NextHop, From: s.From, Source: s.Sources.First, Destination: s.Destinations.First,
		Protocol: inet.UDP, TTL: s.TTL, DSCP: s.DSCP,
	}
	if h.Destination.IsMulticast() {
		h.To = inet.GroupMAC(h.Destination)
	}
	return &Writer{
		Stream: s, headers: h.Frame(append(ports, 0, 0, 0, 0)), addressLen: h.Source.BitLen() / 8,
		source: low(h.Source), target: low(h.Destination), multicast: h.Destination.IsMulticast(),
		firstFlow: share, stride: shares, flow: share,
	}
}

// Len returns the length of the next frame.
func (w *Writer) Len() int { return w.Sizes[w.size] - FCSLen }

// Write fills a buffer of that length, and stamps it with a Unix time.
func (w *Writer) Write(frame []byte, now int64) {
	payload := frame[copy(frame, w.headers):]
	Stamp{w.Run, uint32(w.FirstFlow + w.flow), w.sequence, now}.put(payload)
	clear(payload[StampLen:])

	udpAt := len(w.headers) - udpLen
	ip, udp, addresses := frame[EtherLen:], frame[udpAt:], frame[udpAt-2*w.addressLen:udpAt]
	target := w.target + uint32(w.flow%w.Destinations.Count)
	be.PutUint32(addresses[w.addressLen-4:], w.source+uint32(w.flow/w.Destinations.Count))
	be.PutUint32(addresses[2*w.addressLen-4:], target)
	if w.addressLen == 4 {
		be.PutUint16(ip[2:], uint16(len(ip)))
		SealIPv4(ip)
		target = 0x5e<<24 | target&0x7fffff
	} else {
		be.PutUint16(ip[4:], uint16(len(udp)))
	}
	if w.multicast {
		be.PutUint32(frame[2:], target)
	}
	be.PutUint16(udp[4:], uint16(len(udp)))
	// The addresses, UDP header and stamp lie together, and all the rest is zero.
	SealUDP(udp, (inet.Sum(inet.UDP) + inet.Sum(len(udp))).Add(addresses[:len(addresses)+udpLen+StampLen]))

	if w.flow += w.stride; w.flow >= w.Flows() {
		w.flow = w.firstFlow
		w.sequence++
	}
	if w.size++; w.size == len(w.Sizes) {
		w.size = 0
	}
}
