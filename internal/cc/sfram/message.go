package sfram

import (
	"encoding/binary"
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/unit"
)

// A number names a feedback. It is the receiver's clock in microseconds, so that the
// receiver need not remember when it sent each.
type number uint32

func numberAt(t unit.Time) number { return number(t / unit.Time(time.Microsecond)) }

// A note echoes the newest feedback.
type note struct {
	Weighting
	echoes bool
	number number
	held   time.Duration // T_E
}

func (n *note) encode() cc.Note {
	b := cc.Note{cc.SFRAM, byte(n.History), byte(n.Recency), byte(n.Trend)}
	if n.echoes && n.held < cc.MaxRTT {
		b[4] = 1
	}
	cc.PutTime(b[5:], n.held)
	binary.BigEndian.PutUint32(b[8:], uint32(n.number))
	return b
}

func parseNote(b *cc.Note) note {
	return note{
		Weighting: Weighting{min(max(int(b[1]), 1), MaxHistory), min(int(b[2]), MaxWeight), min(int(b[3]), MaxWeight)},
		echoes:    b[4] == 1, held: cc.Time(b[5:]), number: number(binary.BigEndian.Uint32(b[8:])),
	}
}

type feedback struct {
	number number
	rate   unit.Rate // X
	seen   cc.Conditions
}

func (f *feedback) encode() (b cc.Advice) {
	binary.BigEndian.PutUint32(b[:], uint32(f.number))
	cc.PutNumber(b[4:], f.rate)
	cc.PutNumber(b[8:], f.seen.Loss)
	cc.PutTime(b[12:], f.seen.RTT)
	return b
}

func parseFeedback(b *cc.Advice) (feedback, bool) {
	rate, rateOK := cc.Number(b[4:], cc.AnyRate)
	loss, lossOK := cc.Number(b[8:], 1.0)
	return feedback{number(binary.BigEndian.Uint32(b[:])), rate, cc.Conditions{RTT: cc.Time(b[12:]), Loss: loss}}, rateOK && lossOK
}
