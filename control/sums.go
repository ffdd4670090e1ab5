package control

import (
	"math"

	"github.com/rplxcp/xcp/header"
	"github.com/rplxcp/xcp/unit"
)

// Sums describes the packets that have arrived.
type Sums struct {
	Other    unit.Bytes // of packets without a header
	Minimal  unit.Bytes // of those whose header takes no feedback
	XCP      unit.Bytes // Σ(s + Δs) of the rest
	Reserved unit.Bytes // ΣΔs
	X        float64    // ΣX, in seconds
	XRTT     float64    // Σ X·RTT

	// For MaxMin alone:
	Packets      float64   // that take feedback
	Limited      Limited   // those of flows that are limited here
	Granted      float64   // Σ Delta·RTT, in bytes, of those that no later router limits
	Fastest      unit.Rate // the highest (s + Δs)/X
	MostReserved unit.Rate // the highest Δs/X
}

// Limited sums some of the packets.
type Limited struct {
	Bytes   float64 // Σ(s + Δs), less what pooling adds to their level
	X, XRTT float64
}

// count adds what both laws need of a packet, and returns its claims.
func (s *Sums) count(size unit.Bytes, h *header.Header, capacity unit.Rate) (x, reserved float64) {
	if h == nil {
		s.Other += size
		return 0, 0
	} else if !takesFeedback(h) {
		s.Minimal += size
		return 0, 0
	}
	x, reserved = claims(h, capacity)
	s.XCP += size + unit.Bytes(reserved)
	s.Reserved += unit.Bytes(reserved)
	s.X += x
	s.XRTT += x * seconds(min(h.RTT, maxRTT))
	return x, reserved
}

// add counts a part, from 0 to 1, of other sums.
func (s *Sums) add(o *Sums, part float64) {
	of := func(b unit.Bytes) unit.Bytes { return unit.Bytes(math.Round(float64(b) * part)) }
	s.Other += of(o.Other)
	s.Minimal += of(o.Minimal)
	s.XCP += of(o.XCP)
	s.Reserved += of(o.Reserved)
	s.X += o.X * part
	s.XRTT += o.XRTT * part
	s.Packets += o.Packets * part
	s.Limited.Bytes += o.Limited.Bytes * part
	s.Limited.X += o.Limited.X * part
	s.Limited.XRTT += o.Limited.XRTT * part
	s.Granted += o.Granted * part
	s.Fastest, s.MostReserved = max(s.Fastest, o.Fastest), max(s.MostReserved, o.MostReserved)
}

// claims returns a packet's spacing in seconds and its reserved length, within
// what could be true. A packet without an RTT has no spacing that counts.
func claims(h *header.Header, capacity unit.Rate) (x, reserved float64) {
	if h.RTT <= 0 || h.X <= 0 {
		return 0, 0
	}
	x = seconds(min(h.X, maxRTT))
	return x, min(float64(max(h.Reserved, 0)), float64(capacity)*x)
}

func takesFeedback(h *header.Header) bool { return h != nil && h.Format != header.Minimal }
