// Package layer teaches gopacket the XCP congestion header. It stands apart
// from package header so that programs which only forward need not link
// gopacket.
package layer

import (
	"fmt"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/rplxcp/xcp/header"
)

// Type is the gopacket layer type of XCP.
var Type = gopacket.RegisterLayerType(header.DefaultPort, gopacket.LayerTypeMetadata{
	Name:    "XCP",
	Decoder: gopacket.DecodeFunc(decode),
})

// Register makes gopacket decode IP protocol 253, and UDP from or to port, as
// XCP. gopacket's tables are global, so call it before decoding starts.
func Register(port uint16) {
	layers.RegisterUDPPortLayerType(layers.UDPPort(port), Type)
	layers.IPProtocolMetadata[header.IPProtocol] = layers.EnumMetadata{DecodeWith: Type, Name: "XCP", LayerType: Type}
}

// XCP is a congestion header as a gopacket layer, to decode or to serialize.
type XCP struct {
	layers.BaseLayer
	header.Header
}

// LayerType returns Type.
func (x *XCP) LayerType() gopacket.LayerType { return Type }

// CanDecode returns Type.
func (x *XCP) CanDecode() gopacket.LayerClass { return Type }

// NextLayerType returns the layer that the Protocol field names.
func (x *XCP) NextLayerType() gopacket.LayerType {
	// In this field 253 is the host agents' own framing, not a second header.
	if next := layers.IPProtocol(x.Protocol).LayerType(); next != gopacket.LayerTypeZero && x.Protocol != header.IPProtocol {
		return next
	}
	return gopacket.LayerTypePayload
}

// DecodeFromBytes reads the header at the start of data.
func (x *XCP) DecodeFromBytes(data []byte, feedback gopacket.DecodeFeedback) error {
	h, rest, reason := header.Parse(data)
	if reason == header.Truncated {
		feedback.SetTruncated()
	}
	if reason != header.Found {
		return fmt.Errorf("not an XCP header: %v", reason)
	}
	x.Header, x.Contents, x.Payload = h, data[:len(data)-len(rest)], rest
	return nil
}

// SerializeTo puts the header in front of what b holds.
func (x *XCP) SerializeTo(b gopacket.SerializeBuffer, _ gopacket.SerializeOptions) error {
	front, err := b.PrependBytes(x.Format.Len())
	if err != nil {
		return err
	}
	x.Append(front[:0])
	return nil
}

func decode(data []byte, builder gopacket.PacketBuilder) error {
	x := new(XCP)
	if err := x.DecodeFromBytes(data, builder); err != nil {
		return err
	}
	builder.AddLayer(x)
	return builder.NextDecoder(x.NextLayerType())
}
