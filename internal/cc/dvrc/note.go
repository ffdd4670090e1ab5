// Package dvrc is the layered control of Papadimitriou, Tsaoussidis and Mamatas, "A
// Receiver-Centric Rate Control Scheme for Layered Video Streams in the Internet". The
// receiver keeps a rate, and asks for the layers that fit it. docs/end-to-end.md has the
// rules, and where they depart from the paper.
package dvrc

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/unit"
)

// MaxLayers is as many rates as a note holds.
const MaxLayers = 8

// A note tells the receiver what only the sender knows. Advice is one byte: the layers wanted.
type note struct {
	kind     cc.Kind
	rtt, dto time.Duration
	layers   [MaxLayers]unit.Rate
	count    int
}

// A rate is 5 bits of exponent over 11 of mantissa, which is within 0.05%.
const mantissaBits = 11

func (n *note) encode() cc.Note {
	b := cc.Note{n.kind, byte(n.count)}
	cc.PutTime(b[2:], n.rtt)
	cc.PutTime(b[5:], n.dto)
	for i, rate := range n.layers[:n.count] {
		_, exponent := math.Frexp(float64(rate) + float64(rate)/(1<<(mantissaBits+1)))
		shift := max(exponent-mantissaBits, 0)
		binary.BigEndian.PutUint16(b[8+2*i:], uint16(shift<<mantissaBits)|uint16(math.Round(math.Ldexp(float64(rate), -shift))))
	}
	return b
}

func parseNote(b *cc.Note) (n note, ok bool) {
	n = note{kind: b[0], count: int(b[1]), rtt: max(cc.Time(b[2:]), cc.MinRTT), dto: cc.Time(b[5:])}
	if n.count < 1 || n.count > MaxLayers {
		return n, false
	}
	below := unit.Rate(1)
	for i := range n.count {
		code := binary.BigEndian.Uint16(b[8+2*i:])
		if n.layers[i] = unit.Rate(uint64(code%(1<<mantissaBits)) << (code >> mantissaBits)); n.layers[i] < below {
			return n, false
		}
		below = n.layers[i]
	}
	return n, true
}
