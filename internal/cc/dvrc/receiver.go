package dvrc

import (
	"math"
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/internal/cc/friendly"
	"github.com/rplxcp/xcp/unit"
)

const (
	// meterRounds is the RTTs over which the receive rate is measured.
	meterRounds = 4
	// A timeout is at least this many packets' time, which at a low rate is more than DTO.
	timeoutPackets = 3
)

// A Receiver is a cc.Adviser that chooses a Sender's layers. The zero value is ready.
type Receiver struct {
	rule  aiamd
	level int // K; zero before the first packet
	meter friendly.Meter
	size  unit.Bytes // the largest packet
	tally cc.Tally

	heard    unit.Time
	calm     unit.Time // since when there has been neither a loss nor an increase
	eventEnd unit.Time // until when losses belong to the last event
}

// OnData implements cc.Adviser. Each report answers a packet, so a timeout is found when
// the silence ends.
func (r *Receiver) OnData(p cc.Packet) {
	n, ok := parseNote(&p.Note)
	if !ok {
		return
	}
	now, layers := p.Arrival, n.layers[:n.count]
	if r.level == 0 {
		r.heard, r.calm, r.eventEnd = now, now, now
	}
	r.size = max(r.size, p.Size)
	r.meter.Add(now, p.Size, meterRounds*n.rtt)

	// The time in which the sender had nothing to send is no silence, and if long, no calm.
	spacing := layers[min(max(p.Layer, 1), n.count)-1].TimeFor(r.size)
	timeout := max(n.dto, timeoutPackets*spacing, cc.MinRTT)
	idle := time.Duration(max(float64(p.SentAfter)-float64(p.Missing+1)*float64(spacing), 0))
	if idle > max(timeout, time.Second) {
		r.calm = now
	}
	switch timeouts, lossy := (now.Sub(r.heard)-idle)/timeout, p.Missing > 0 || p.Marked; {
	case timeouts > 0:
		r.rule.rate = unit.Rate(math.Ldexp(float64(r.rule.rate), -int(timeouts)))
		r.endEpoch(now, &n)
	case lossy && now >= r.eventEnd:
		r.onLoss(now, &n, p.Marked || n.kind == cc.DVRCHalving)
	case lossy:
		r.calm = now
	default:
		rounds := max(now.Sub(r.calm)/n.rtt, 0)
		r.rule.rate += unit.Rate(rounds) * r.size.Per(n.rtt)
		r.calm = r.calm.Add(rounds * n.rtt)
	}
	r.heard, r.level = now, r.rule.fit(layers)
}

func (r *Receiver) onLoss(now unit.Time, n *note, congested bool) {
	if !congested && r.rule.usual(r.meter.Rate(meterRounds*n.rtt)) {
		r.rule.rate -= r.size.Per(n.rtt)
		r.tally.Spared++
	} else {
		r.rule.rate /= 2
	}
	r.endEpoch(now, n)
}

func (r *Receiver) endEpoch(now unit.Time, n *note) {
	r.rule.endEpoch(r.meter.Rate(meterRounds * n.rtt))
	r.calm, r.eventEnd = now, now.Add(n.rtt)
	r.tally.LossEvents++
}

// Due implements cc.Adviser. Every packet is answered.
func (r *Receiver) Due() unit.Time { return r.heard }

// Advise implements cc.Adviser.
func (r *Receiver) Advise(unit.Time) cc.Advice { return cc.Advice{byte(r.level)} }

// Tally implements cc.Adviser.
func (r *Receiver) Tally() cc.Tally { return r.tally }
