package trace

import (
	"cmp"
	"encoding/binary"
	"io"
	"strings"

	"ramify/internal/router/api"
)

// A Capture is a pcapng file, with an interface for each of the router's. Unlike
// gopacket's writer it gives each frame a direction, and its fate as a comment.
type Capture struct {
	w          io.Writer
	interfaces map[string]uint32
}

// The numbers of draft-ietf-opsawg-pcapng.
const (
	sectionBlock, interfaceBlock, packetBlock = 0x0a0d0d0a, 1, 6
	byteOrderMagic, linkEthernet              = 0x1a2b3c4d, 1

	optionComment, optionName, optionFlags = 1, 2, 2
	inbound, outbound                      = 1, 2
)

var le = binary.LittleEndian

// NewCapture starts a file.
func NewCapture(w io.Writer) (*Capture, error) {
	const version, unknownLength = 1, 0xffffffff
	_, err := w.Write(block(nil, sectionBlock, words(byteOrderMagic, version, unknownLength, unknownLength)))
	return &Capture{w, map[string]uint32{}}, err
}

// Add writes a packet and its copies at once, so that the file is whole whenever it ends.
func (c *Capture) Add(p api.Traced) error {
	var fate []string
	for _, s := range steps(p) {
		if s.verb != "" {
			fate = append(fate, s.verb+" "+s.detail)
		}
	}
	micros := uint64(p.Time.UnixMicro())
	b := c.packet(nil, cmp.Or(p.Interface, "control plane"), micros, p.Frame, inbound, strings.Join(fate, "; "))
	for _, sent := range p.Copies {
		b = c.packet(b, sent.Interface, micros, sent.Frame, outbound, "")
	}
	_, err := c.w.Write(b)
	return err
}

func (c *Capture) packet(b []byte, iface string, micros uint64, frame []byte, direction uint32, comment string) []byte {
	id, known := c.interfaces[iface]
	if !known {
		id = uint32(len(c.interfaces))
		c.interfaces[iface] = id
		b = block(b, interfaceBlock, endOptions(option(words(linkEthernet, 0), optionName, []byte(iface))))
	}
	body := padded(append(words(id, uint32(micros>>32), uint32(micros), uint32(len(frame)), uint32(len(frame))), frame...))
	if body = option(body, optionFlags, words(direction)); comment != "" {
		body = option(body, optionComment, []byte(comment[:min(len(comment), 0xffff)]))
	}
	return block(b, packetBlock, endOptions(body))
}

func block(b []byte, kind uint32, body []byte) []byte {
	length := uint32(len(body)) + 12
	return le.AppendUint32(append(append(b, words(kind, length)...), body...), length)
}

func option(b []byte, code uint16, value []byte) []byte {
	return padded(append(le.AppendUint16(le.AppendUint16(b, code), uint16(len(value))), value...))
}

func endOptions(b []byte) []byte { return option(b, 0, nil) }

func padded(b []byte) []byte { return append(b, make([]byte, -len(b)&3)...) }

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = le.AppendUint32(b, v)
	}
	return b
}
