package bfd

import (
	"errors"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

const (
	version    = 1
	packetSize = 24 // without authentication
	lengthAt   = 3
)

// The reasons to discard a packet.
var (
	ErrMalformed = errors.New("a malformed BFD packet")
	ErrNoSession = errors.New("a BFD packet of no session")
)

// parse makes the checks of 6.8.6 that need no session. It reads no authentication section.
func parse(data []byte, p *layers.BFD) error {
	if len(data) < packetSize || data[lengthAt] < packetSize || int(data[lengthAt]) > len(data) {
		return ErrMalformed
	}
	fixed := [packetSize]byte(data)
	fixed[lengthAt] = packetSize
	if p.DecodeFromBytes(fixed[:], gopacket.NilDecodeFeedback) != nil ||
		p.Version != version || p.DetectMultiplier == 0 || p.Multipoint || p.MyDiscriminator == 0 ||
		p.YourDiscriminator == 0 && p.State != down && p.State != adminDown {
		return ErrMalformed
	}
	return nil
}

func toWire(d time.Duration) layers.BFDTimeInterval {
	return layers.BFDTimeInterval(d / time.Microsecond)
}

func fromWire(i layers.BFDTimeInterval) time.Duration { return time.Duration(i) * time.Microsecond }
