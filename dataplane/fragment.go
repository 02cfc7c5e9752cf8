package dataplane

import "ramify/internal/packet/inet"

const (
	optionEnd    = 0
	optionNop    = 1
	optionCopied = 0x80
)

// fragment sends a packet that exceeds the MTU in pieces, if it is IPv4 and allows that.
func (o *output) fragment(frame []byte) {
	ip := frame[etherLen:]
	if familyOf(ip) == inet.IPv6 {
		o.tally.drops[dropTooBig].add(1)
		o.worker.reportTooBig(o.iface, ip)
		return
	}
	switch f, flags := fragmentsOf(ip, o.mtu), be.Uint16(ip[6:]); {
	case flags&dontFragment != 0 || !f.more():
		o.tally.drops[dropTooBig].add(1)
	case int(flags&fragmentOffset)*8+len(ip) > 0xffff:
		o.tally.drops[dropMalformed].add(1)
	default:
		for sent := true; sent && f.more(); { // after a loss the rest would be of no use
			sent = o.put(frame, f.next(o.worker.piece))
		}
	}
}

// fragments are those of an IPv4 packet (RFC 791 3.2).
type fragments struct {
	header, payload []byte
	room, offset    int
}

func fragmentsOf(ip []byte, mtu int) fragments {
	header := int(ip[0]&0x0f) * 4
	return fragments{header: ip[:header], payload: ip[header:], room: (mtu - header) &^ 7}
}

func (f fragments) more() bool { return f.room > 0 && f.offset < len(f.payload) }

// next builds a fragment in scratch.
func (f *fragments) next(scratch []byte) []byte {
	end := min(f.offset+f.room, len(f.payload))
	ip := append(append(scratch[:0], f.header...), f.payload[f.offset:end]...)
	field := be.Uint16(ip[6:]) + uint16(f.offset/8)
	if end < len(f.payload) {
		field |= moreFragments
	}
	if f.offset > 0 {
		blankUncopiedOptions(ip[ipv4Len:len(f.header)])
	}
	be.PutUint16(ip[6:], field)
	finishHeader4(ip)
	f.offset = end
	return ip
}

// finishHeader4 sets a packet's length and header checksum.
func finishHeader4(ip []byte) {
	be.PutUint16(ip[2:], uint16(len(ip)))
	be.PutUint16(ip[10:], 0)
	be.PutUint16(ip[10:], inet.Sum(0).Add(ip[:ip[0]&0x0f*4]).Checksum())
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
