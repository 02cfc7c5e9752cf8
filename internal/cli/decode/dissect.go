package decode

import (
	"encoding/binary"
	"fmt"

	"ramify/internal/packet/capture"
	"ramify/internal/packet/gmp"
	"ramify/internal/packet/inet"
)

// dissect returns the record of an IP packet, or nil if it is not PIM, IGMP, MLD or MSDP.
func dissect(packet []byte, snapped bool) *record {
	d, ok := inet.Parse(packet)
	for ok && capture.Inner(d) != nil {
		d, ok = inet.Parse(capture.Inner(d))
	}
	if !ok {
		return nil
	}
	r := &record{Source: d.Source, Destination: d.Destination, TTL: d.TTL, Type: "unknown"}
	hasStart := d.Offset == 0 && len(d.Payload) > 0
	var read func(inet.Datagram) error
	switch {
	case d.Protocol == inet.PIM:
		r.Protocol, read = protocolPIM, r.readPIM
	case d.Protocol == inet.IGMP && d.Source.Is4():
		r.Protocol, read = protocolIGMP, r.readIGMP
	case d.Protocol == inet.ICMPv6 && d.Source.Is6() && hasStart && gmp.IsMLD(d.Payload[0]):
		r.Protocol, read = protocolMLD, r.readMembership
	case len(msdpIn(d)) > 0:
		r.Protocol, read = protocolMSDP, r.readMSDP
	default:
		return nil
	}

	var err error
	if d.Offset == 0 {
		err = read(d)
		if len(d.Payload) >= 4 && r.Protocol != protocolMSDP { // the others have it in the same place
			r.Checksum = new(binary.BigEndian.Uint16(d.Payload[2:]))
		}
	} else {
		r.Type = "fragment"
	}
	if cut := partial(d, snapped); cut != nil {
		// The start of a message can pass for a shorter one, or an older version.
		err, r.Version, r.body = cut, 0, nil
	}
	if err != nil {
		r.Error = err.Error()
	}
	return r
}

// partial says why the payload is not a whole message, or returns nil if it is.
func partial(d inet.Datagram, snapped bool) error {
	have, want := len(d.Payload), len(d.Payload)+d.Missing
	switch {
	case d.Offset > 0 || d.More:
		return fmt.Errorf("IP fragment of %d bytes at offset %d, not reassembled", want, d.Offset)
	case have < want && snapped:
		return fmt.Errorf("only %d of %d bytes were captured; raise the snap length", have, want)
	case have < want:
		return fmt.Errorf("the IP header promises %d bytes, but the frame holds %d", want, have)
	}
	return nil
}
