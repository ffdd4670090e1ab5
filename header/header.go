// Package header reads and writes the XCP congestion header, and finds and
// rewrites it inside an IP packet.
//
// The first 20 bytes are those of Falk, Pryadkin and Katabi, "Specification
// for the Explicit Control Protocol (XCP)", draft 03. The extended format adds
// the reserved packet length of RPL-XCP, and two router tags. docs/protocol.md
// has the layout.
package header

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/rplxcp/xcp/unit"
)

const (
	// DefaultPort is the UDP port whose datagrams start with a header.
	DefaultPort = 9270
	// IPProtocol is the IP protocol number of a header that follows the IP
	// header directly.
	IPProtocol = 253
	// None stands where a header would, in a datagram that asks nothing of routers.
	None = "\xfd\x00\x00\x00"
)

const (
	version = 3

	baseLen     = 20
	extendedLen = 28

	offProtocol   = 0
	offLength     = 1
	offFormat     = 2
	offX          = 4
	offRTT        = 8
	offReverse    = 12
	offDelta      = 16
	offReserved   = 20
	offLimiter    = 24
	offBottleneck = 26

	// X and RTT are seconds in fixed point.
	fractionBits = 28
)

// Format says which of a header's fields are in use.
type Format uint8

// The formats.
const (
	Standard Format = 1 // X, RTT, Reverse and Delta
	Minimal  Format = 2 // Reverse alone; routers leave it as it is
	Extended Format = 3 // Standard, with Reserved, Limiter and Bottleneck
)

// Len returns the least length of a header of this format.
func (f Format) Len() int {
	if f == Extended {
		return extendedLen
	}
	return baseLen
}

func (f Format) String() string {
	switch f {
	case Standard:
		return "standard"
	case Minimal:
		return "minimal"
	case Extended:
		return "extended"
	}
	return "unknown"
}

// A Tag names a router's interface. Zero names none.
type Tag uint16

// Header is a congestion header.
type Header struct {
	Protocol uint8 // the IP protocol number of what follows
	Format   Format

	X       time.Duration // the real time between this flow's packets
	RTT     time.Duration // zero if unknown
	Reverse unit.Rate     // the sum of Deltas that a receiver returns
	Delta   unit.Rate     // the sender's request, which routers only lower

	Reserved   unit.Bytes // Δs: how much longer the packet claims to be
	Limiter    Tag        // the router that last lowered Delta, or else the first
	Bottleneck Tag        // the Limiter that the sender last got back
}

// Parse reads the header at the start of b, and returns it with the bytes that
// follow it. The results are valid only if the Reason is Found.
func Parse(b []byte) (Header, []byte, Reason) {
	if reason := check(b); reason != Found {
		return Header{}, nil, reason
	}
	return decode(b), b[b[offLength]:], Found
}

// check says whether b starts with a whole header.
func check(b []byte) Reason {
	if len(b) < baseLen {
		return Truncated
	}
	format, length := formatOf(b), int(b[offLength])
	switch {
	case b[offFormat] == 0 && string(b[:len(None)]) == None:
		return Absent
	case b[offFormat]>>4 != version:
		return BadVersion
	case format < Standard || format > Extended:
		return BadFormat
	case length < format.Len():
		return BadLength
	case length > len(b):
		return Truncated
	}
	return Found
}

func formatOf(b []byte) Format { return Format(b[offFormat] & 0x0f) }

// decode reads a header that check has accepted.
func decode(b []byte) Header {
	be := binary.BigEndian
	h := Header{
		Protocol: b[offProtocol],
		Format:   formatOf(b),
		X:        fromFixed(be.Uint32(b[offX:])),
		RTT:      fromFixed(be.Uint32(b[offRTT:])),
		Reverse:  unit.Rate(int32(be.Uint32(b[offReverse:]))),
		Delta:    unit.Rate(int32(be.Uint32(b[offDelta:]))),
	}
	if h.Format == Extended {
		h.Reserved = unit.Bytes(be.Uint32(b[offReserved:]))
		h.Limiter = Tag(be.Uint16(b[offLimiter:]))
		h.Bottleneck = Tag(be.Uint16(b[offBottleneck:]))
	}
	return h
}

// Append appends the header's h.Format.Len() bytes to b. Each value is rounded
// to the nearest that its field can hold.
func (h *Header) Append(b []byte) []byte {
	be := binary.BigEndian
	b = append(b, h.Protocol, byte(h.Format.Len()), version<<4|byte(h.Format), 0)
	b = be.AppendUint32(b, toFixed(h.X))
	b = be.AppendUint32(b, toFixed(h.RTT))
	b = be.AppendUint32(b, toWireRate(h.Reverse))
	b = be.AppendUint32(b, toWireRate(h.Delta))
	if h.Format == Extended {
		b = be.AppendUint32(b, uint32(min(max(h.Reserved, 0), math.MaxUint32)))
		b = be.AppendUint16(b, uint16(h.Limiter))
		b = be.AppendUint16(b, uint16(h.Bottleneck))
	}
	return b
}

func fromFixed(v uint32) time.Duration {
	return time.Duration((uint64(v)*uint64(time.Second) + 1<<(fractionBits-1)) >> fractionBits)
}

func toFixed(d time.Duration) uint32 {
	const second = uint64(time.Second)
	nanos := uint64(min(max(d, 0), 16*time.Second))
	return uint32(min((nanos<<fractionBits+second/2)/second, math.MaxUint32))
}

// toWireRate rounds, because truncation would bias every flow the same way.
func toWireRate(r unit.Rate) uint32 {
	if math.IsNaN(float64(r)) {
		return 0
	}
	return uint32(int32(math.RoundToEven(float64(min(max(r, math.MinInt32), math.MaxInt32)))))
}
