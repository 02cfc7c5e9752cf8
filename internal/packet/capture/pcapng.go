package capture

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"time"
)

// The pcapng blocks that bear on frames. Others are skipped.
const (
	blockSection        = 0x0a0d0d0a // the same in both byte orders
	blockInterface      = 1
	blockObsoletePacket = 2
	blockSimplePacket   = 3
	blockEnhancedPacket = 6

	sectionMagic = 0x1a2b3c4d

	optionTimeResolution = 9
	optionTimeOffset     = 14
)

// maxInterfaces is far above what any machine captures on.
const maxInterfaces = 65536

// A pcapng reads a sequence of sections, each with its byte order and interfaces.
type pcapng struct {
	in         input
	order      binary.ByteOrder
	interfaces []captureInterface
}

type captureInterface struct {
	link           linkType
	snapLen        uint32 // zero for no limit
	ticksPerSecond uint64
	epoch          int64 // in Unix seconds
}

func (p *pcapng) next() (Frame, error) {
	for {
		kind, body, err := p.block()
		if err != nil {
			return Frame{}, err
		}
		switch kind {
		case blockSection:
			p.interfaces = nil
		case blockInterface:
			if err := p.addInterface(body); err != nil {
				return Frame{}, err
			}
		case blockEnhancedPacket, blockObsoletePacket:
			return p.packet(kind, body)
		case blockSimplePacket:
			return p.simplePacket(body)
		}
	}
}

// block reads one block: its type, its length, a body and the length again.
func (p *pcapng) block() (kind uint32, body []byte, err error) {
	const framing = 12
	b, err := p.in.start(framing)
	if err != nil {
		return 0, nil, err
	}
	if kind = p.order.Uint32(b); kind == blockSection {
		if p.order = byteOrder(b[8:], sectionMagic); p.order == nil {
			return 0, nil, fmt.Errorf("%w: a section has no byte-order mark", errCorrupt)
		}
	}
	length := p.order.Uint32(b[4:])
	if length < framing {
		return 0, nil, fmt.Errorf("%w: a block claims %d bytes", errCorrupt, length)
	}
	rest, err := p.in.read(length - framing)
	if err != nil {
		return 0, nil, err
	}
	b = append(b, rest...)
	if p.order.Uint32(b[length-4:]) != length {
		return 0, nil, fmt.Errorf("%w: the two lengths of a block differ", errCorrupt)
	}
	return kind, b[8 : length-4], nil
}

func (p *pcapng) addInterface(b []byte) error {
	if len(b) < 8 {
		return fmt.Errorf("%w: an interface block is too short", errCorrupt)
	}
	i := captureInterface{link: linkType(p.order.Uint16(b)), snapLen: p.order.Uint32(b[4:]), ticksPerSecond: 1e6}
	for b = b[8:]; len(b) >= 4; {
		code, length := p.order.Uint16(b), int(p.order.Uint16(b[2:]))
		end := 4 + (length+3)&^3
		switch {
		case end > len(b):
			return fmt.Errorf("%w: an option overruns its interface block", errCorrupt)
		case code == optionTimeOffset && length == 8:
			i.epoch = int64(p.order.Uint64(b[4:]))
		case code == optionTimeResolution && length == 1:
			ticks := math.Pow10(int(b[4]))
			if b[4]&0x80 != 0 {
				ticks = math.Ldexp(1, int(b[4]&0x7f))
			}
			if ticks >= 1<<64 {
				return fmt.Errorf("%w: an interface has %g clock ticks a second", errCorrupt, ticks)
			}
			i.ticksPerSecond = uint64(ticks)
		}
		b = b[end:]
	}
	if len(p.interfaces) == maxInterfaces {
		return fmt.Errorf("a section of the capture has more than %d interfaces, which is the limit", maxInterfaces)
	}
	p.interfaces = append(p.interfaces, i)
	return nil
}

func (i captureInterface) time(ticks uint64) time.Time {
	hi, lo := bits.Mul64(ticks%i.ticksPerSecond, uint64(time.Second))
	nanoseconds, _ := bits.Div64(hi, lo, i.ticksPerSecond)
	return time.Unix(i.epoch+int64(ticks/i.ticksPerSecond), int64(nanoseconds))
}

func (p *pcapng) packet(kind uint32, b []byte) (Frame, error) {
	const headerLen = 20
	if len(b) < headerLen {
		return Frame{}, fmt.Errorf("%w: a packet block is too short", errCorrupt)
	}
	id := p.order.Uint32(b)
	if kind == blockObsoletePacket {
		id = uint32(p.order.Uint16(b))
	}
	f, err := p.frame(id, b[headerLen:], p.order.Uint32(b[12:]), p.order.Uint32(b[16:]))
	if err == nil {
		f.Time = p.interfaces[id].time(uint64(p.order.Uint32(b[4:]))<<32 | uint64(p.order.Uint32(b[8:])))
	}
	return f, err
}

// simplePacket reads the block that has no time and implies the first interface.
func (p *pcapng) simplePacket(b []byte) (Frame, error) {
	if len(b) < 4 {
		return Frame{}, fmt.Errorf("%w: a packet block is too short", errCorrupt)
	}
	original := p.order.Uint32(b)
	captured := original
	if len(p.interfaces) > 0 && p.interfaces[0].snapLen != 0 {
		captured = min(original, p.interfaces[0].snapLen)
	}
	return p.frame(0, b[4:], captured, original)
}

func (p *pcapng) frame(id uint32, data []byte, captured, original uint32) (Frame, error) {
	if id >= uint32(len(p.interfaces)) {
		return Frame{}, fmt.Errorf("%w: interface %d is not described", errCorrupt, id)
	}
	if captured > uint32(len(data)) {
		return Frame{}, fmt.Errorf("%w: a packet overruns its block", errCorrupt)
	}
	return Frame{link: p.interfaces[id].link, data: data[:captured], Snapped: captured < original}, nil
}
