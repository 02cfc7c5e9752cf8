package capture

import (
	"encoding/binary"
	"time"
)

// The magic numbers of pcap, by the unit of its timestamps.
const (
	pcapMicroseconds = 0xa1b2c3d4
	pcapNanoseconds  = 0xa1b23c4d
)

// A pcap reads the classic format: a file header, and a header for each frame.
type pcap struct {
	in    input
	order binary.ByteOrder
	unit  time.Duration
	link  linkType
}

func openPcap(in input, order binary.ByteOrder, unit time.Duration) (frameReader, error) {
	h, err := in.read(24)
	if err != nil {
		return nil, err
	}
	// The upper half of the link type field describes the frame check sequence.
	return &pcap{in, order, unit, linkType(order.Uint32(h[20:]))}, nil
}

func (p *pcap) next() (Frame, error) {
	h, err := p.in.start(16)
	if err != nil {
		return Frame{}, err
	}
	seconds, fraction := p.order.Uint32(h), p.order.Uint32(h[4:])
	captured, original := p.order.Uint32(h[8:]), p.order.Uint32(h[12:])
	data, err := p.in.read(captured)
	return Frame{
		Time:    time.Unix(int64(seconds), int64(fraction)*int64(p.unit)),
		link:    p.link,
		data:    data,
		Snapped: captured < original,
	}, err
}
