package tfrc

import (
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/internal/cc/friendly"
	"github.com/rplxcp/xcp/unit"
)

// laterPackets is NDUPACK: a packet is lost once this many later ones have come.
const laterPackets = 3

// A Receiver is a cc.Adviser that measures the path for a Sender. The zero value is ready.
type Receiver struct {
	rtt     time.Duration // the sender's; zero before the first packet
	size    unit.Bytes    // the largest packet
	meter   friendly.Meter
	fastest unit.Rate // the highest that was reported
	history friendly.History
	due     unit.Time

	last    arrival // the newest that the history has
	held    [laterPackets]arrival
	holding int
}

type arrival struct {
	sequence int64
	at       unit.Time
	marked   bool
}

// OnData implements cc.Adviser. It is section 6.1.
func (r *Receiver) OnData(p cc.Packet) {
	if r.rtt == 0 {
		r.last, r.due = arrival{sequence: -1, at: p.Arrival}, p.Arrival
	}
	r.rtt, r.size = max(cc.Time(p.Note[1:]), cc.MinRTT), max(r.size, p.Size)
	if r.meter.Add(p.Arrival, p.Size, r.rtt); p.Sequence <= r.last.sequence {
		return
	}
	i, events := r.holding, r.history.Events()
	for ; i > 0 && r.held[i-1].sequence > p.Sequence; i-- {
		r.held[i] = r.held[i-1]
	}
	r.held[i] = arrival{p.Sequence, p.Arrival, p.Marked}
	for r.holding++; r.holding == laterPackets || r.holding > 0 && r.held[0].sequence == r.last.sequence+1; r.holding-- {
		r.record(r.held[0])
		copy(r.held[:], r.held[1:])
	}
	if r.history.Events() > events {
		r.due = p.Arrival
	}
}

// record adds a packet to the history, and those before it that never came.
func (r *Receiver) record(a arrival) {
	tcp := friendly.TCP{Size: r.size, RTT: r.rtt, RTO: 4 * r.rtt}
	target := max(r.fastest, r.size.Per(2*r.rtt)) // section 6.3.1
	if r.history.Lose(friendly.Gap{Lost: a.sequence - r.last.sequence - 1, After: r.last.at, Before: a.at}, tcp, target); a.marked {
		r.history.Lose(friendly.Gap{Lost: 1, After: a.at, Before: a.at}, tcp, target)
	} else {
		r.history.Pass(1)
	}
	r.last = a
}

// Due implements cc.Adviser. It reports each RTT, and at once on a loss event.
func (r *Receiver) Due() unit.Time { return r.due }

// Advise implements cc.Adviser. It is section 6.2.
func (r *Receiver) Advise(now unit.Time) (advice cc.Advice) {
	received := r.meter.Rate(max(r.rtt, cc.MinRTT))
	r.fastest, r.due = max(r.fastest, received), now.Add(r.rtt)
	cc.PutNumber(advice[:], received)
	cc.PutNumber(advice[4:], r.history.Rate())
	return advice
}

// Tally implements cc.Adviser.
func (r *Receiver) Tally() cc.Tally { return cc.Tally{LossEvents: r.history.Events()} }
