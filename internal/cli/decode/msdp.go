package decode

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"ramify/internal/packet/inet"
	"ramify/internal/packet/msdp"
)

// msdpIn returns the data of a TCP segment to or from MSDP's port, or nil.
func msdpIn(d inet.Datagram) []byte {
	const tcp, leastHeader = 6, 20
	b := d.Payload
	if d.Protocol != tcp || d.Offset > 0 || len(b) < leastHeader || binary.BigEndian.Uint16(b) != msdp.Port && binary.BigEndian.Uint16(b[2:]) != msdp.Port {
		return nil
	}
	return b[min(max(int(b[12]>>4)*4, leastHeader), len(b)):]
}

type segment struct {
	Messages []peerMessage `json:"messages"`
}

type peerMessage struct {
	Type      string     `json:"type"`
	RP        netip.Addr `json:"rp,omitzero"`
	Entries   []active   `json:"entries,omitempty"`
	PacketLen int        `json:"packet_len,omitzero"`
}

type active struct {
	Source netip.Addr `json:"source"`
	Group  netip.Addr `json:"group"`
}

func (a active) String() string { return fmt.Sprintf("(%v, %v)", a.Source, a.Group) }

// readMSDP takes the segment to start with a message.
func (r *record) readMSDP(d inet.Datagram) error {
	var s segment
	for stream := msdpIn(d); len(stream) > 0; {
		m, length, err := msdp.Next(stream)
		if err != nil {
			return err
		} else if length == 0 {
			return errors.New("a message goes on in another segment, and segments are not joined")
		}
		s.Messages = append(s.Messages, peerMessage{m.Type.String(), m.RP, convert(m.Entries, func(e msdp.Entry) active { return active(e) }), len(m.Data)})
		r.Type, r.body, stream = s.Messages[0].Type, s, stream[length:]
	}
	return nil
}

func (s segment) describe(p *page) {
	for _, m := range s.Messages {
		if m.RP.IsValid() {
			p.line(1, m.Type, field("rp", m.RP), when(m.PacketLen > 0, fmt.Sprintf("a packet of %d bytes", m.PacketLen)))
			p.list(2, "active", each(m.Entries))
		} else if len(s.Messages) > 1 {
			p.line(1, m.Type)
		}
	}
}
