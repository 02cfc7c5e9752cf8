package wire

import (
	"errors"
	"net/netip"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"ramify/internal/packet/inet"
)

// LayerType identifies a [Layer] to gopacket, which leaves the numbers from
// 2000 up to other packages.
var LayerType = gopacket.RegisterLayerType(2000+int(inet.PIM), gopacket.LayerTypeMetadata{Name: "PIM"})

func init() {
	// The decoder refers to LayerType, so it cannot be part of its initializer.
	decoder := gopacket.DecodeFunc(decodeLayer)
	gopacket.OverrideLayerType(int(LayerType), gopacket.LayerTypeMetadata{Name: "PIM", Decoder: decoder})
	layers.IPProtocolMetadata[inet.PIM] = layers.EnumMetadata{Name: "PIM", LayerType: LayerType, DecodeWith: decoder}
}

// A Layer is a PIM message as a [gopacket.DecodingLayer] and a
// [gopacket.SerializableLayer]. It is the last layer of its packet: the data
// packet of a Register is part of the message.
//
// Like gopacket's own layers it does not verify the checksum when it decodes.
// To do that, give its Contents to [Parse].
type Layer struct {
	layers.BaseLayer
	Message Message

	network gopacket.NetworkLayer
}

func decodeLayer(b []byte, p gopacket.PacketBuilder) error {
	l := new(Layer)
	if err := l.DecodeFromBytes(b, p); err != nil {
		return err
	}
	p.AddLayer(l)
	return nil
}

// LayerType returns [LayerType].
func (*Layer) LayerType() gopacket.LayerType { return LayerType }

// CanDecode returns [LayerType].
func (*Layer) CanDecode() gopacket.LayerClass { return LayerType }

// NextLayerType reports that no layer follows.
func (*Layer) NextLayerType() gopacket.LayerType { return gopacket.LayerTypeZero }

// DecodeFromBytes replaces the layer's message with the one in b.
func (l *Layer) DecodeFromBytes(b []byte, _ gopacket.DecodeFeedback) error {
	l.BaseLayer, l.Message = layers.BaseLayer{Contents: b}, nil
	t, err := parseHeader(b)
	if err == nil {
		l.Message, err = parseBody(t, b)
	}
	return err
}

// SetNetworkLayerForChecksum names the IPv4 or IPv6 layer that will carry the
// message. [Layer.SerializeTo] needs its addresses.
func (l *Layer) SetNetworkLayerForChecksum(n gopacket.NetworkLayer) error {
	switch n.(type) {
	case *layers.IPv4, *layers.IPv6:
		l.network = n
		return nil
	}
	return errors.New("PIM layer: the network layer is neither IPv4 nor IPv6")
}

// SerializeTo prepends the message to buf. Lengths and the checksum are always
// computed, whatever the options say.
func (l *Layer) SerializeTo(buf gopacket.SerializeBuffer, _ gopacket.SerializeOptions) error {
	if l.Message == nil {
		return errors.New("PIM layer: no message to serialize")
	}
	var src, dst netip.Addr
	switch ip := l.network.(type) {
	case *layers.IPv4:
		src, _ = netip.AddrFromSlice(ip.SrcIP.To4())
		dst, _ = netip.AddrFromSlice(ip.DstIP.To4())
	case *layers.IPv6:
		src, _ = netip.AddrFromSlice(ip.SrcIP)
		dst, _ = netip.AddrFromSlice(ip.DstIP)
	default:
		return errors.New("PIM layer: no addresses for the checksum; call SetNetworkLayerForChecksum")
	}
	b := Marshal(l.Message, src, dst)
	room, err := buf.PrependBytes(len(b))
	copy(room, b)
	return err
}
