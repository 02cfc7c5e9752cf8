package dataplane

import "ramify/internal/packet/inet"

const (
	optionEnd    = 0
	optionNop    = 1
	optionCopied = 0x80
)

// fragment sends a packet that exceeds the MTU in pieces (RFC 791 3.2), if it
// is IPv4 and allows that.
func (o *output) fragment(frame []byte) {
	ip := frame[etherLen:]
	header, flags := int(ip[0]&0x0f)*4, be.Uint16(ip[6:])
	room := (o.mtu - header) &^ 7
	if ip[0]>>4 != 4 || flags&dontFragment != 0 || room <= 0 {
		o.tally.drops[dropTooBig].add(1)
		return
	}
	payload := ip[header:]
	if int(flags&fragmentOffset)*8+len(ip) > 0xffff {
		o.tally.drops[dropMalformed].add(1)
		return
	}

	for offset := 0; offset < len(payload); offset += room {
		piece := payload[offset:min(offset+room, len(payload))]
		out := o.next(frame, header+len(piece))
		if out == nil {
			return // the rest would be of no use
		}
		copy(out, ip[:header])
		copy(out[header:], piece)

		h := out[:header]
		field := flags + uint16(offset/8)
		if offset+len(piece) < len(payload) {
			field |= moreFragments
		}
		if offset > 0 {
			blankUncopiedOptions(h[ipv4Len:])
		}
		be.PutUint16(h[2:], uint16(header+len(piece)))
		be.PutUint16(h[6:], field)
		be.PutUint16(h[10:], 0)
		be.PutUint16(h[10:], inet.Sum(0).Add(h).Checksum())
	}
}

// blankUncopiedOptions overwrites the options that belong in a first fragment
// only. The header keeps its length.
func blankUncopiedOptions(options []byte) {
	for len(options) > 0 && options[0] != optionEnd {
		length := 1
		if options[0] != optionNop {
			if len(options) < 2 || options[1] < 2 || int(options[1]) > len(options) {
				return
			}
			length = int(options[1])
		}
		if options[0]&optionCopied == 0 {
			for i := range length {
				options[i] = optionNop
			}
		}
		options = options[length:]
	}
}
