package sfram

import (
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/unit"
)

const (
	// firstInterval stands for the RTT until one has been measured.
	firstInterval = 100 * time.Millisecond
	// leastMargin is the least by which the RTO exceeds the RTT.
	leastMargin = 200 * time.Millisecond
)

// A Receiver is a cc.Adviser that sets a Sender's rate. The zero value is ready.
type Receiver struct {
	window        window
	open          record
	closes        unit.Time
	srtt, rttvar  time.Duration
	feedback      feedback
	lossIntervals int64
}

// OnData implements cc.Adviser.
func (r *Receiver) OnData(p cc.Packet) {
	n := parseNote(&p.Note)
	if r.window.records == nil {
		r.window = window{n.Weighting, make([]record, 0, n.History)}
		r.feedback.rate, r.closes = firstRate(p.Size), p.Arrival
	}
	if sample := time.Duration(int32(numberAt(p.Arrival)-n.number))*time.Microsecond - n.held; n.echoes && sample.Abs() < cc.MaxRTT {
		r.measure(max(sample, cc.MinRTT))
	}
	r.open.packets++
	r.open.bytes += p.Size
	if p.Missing > 0 {
		r.open.signals |= lost
	}
	if p.Marked {
		r.open.signals |= marked
	}
}

// measure is TCP's estimator.
func (r *Receiver) measure(sample time.Duration) {
	if r.srtt == 0 {
		r.srtt, r.rttvar = sample, sample/2
		return
	}
	r.rttvar += ((sample - r.srtt).Abs() - r.rttvar) / 4
	r.srtt += (sample - r.srtt) / 8
}

// Due implements cc.Adviser. An interval lasts an RTT, or until it has a packet.
func (r *Receiver) Due() unit.Time { return r.closes }

// Advise implements cc.Adviser. It closes the interval.
func (r *Receiver) Advise(now unit.Time) cc.Advice {
	if r.closes = now.Add(firstInterval); r.srtt != 0 && r.open.packets > 0 {
		r.open.rtt, r.open.rto = r.srtt, r.srtt+max(4*r.rttvar, leastMargin)
		if r.window.push(r.open); r.open.signals != 0 {
			r.lossIntervals++
		}
		tcp := r.window.tcp()
		r.feedback.rate = nextRate(r.feedback.rate, tcp, r.window.loss(lost|marked))
		// A mark damages no picture, so the encoder is told only of losses.
		r.feedback.seen = cc.Conditions{RTT: tcp.RTT, Loss: r.window.loss(lost)}
		r.open, r.closes = record{}, now.Add(r.srtt)
	}
	r.feedback.number = numberAt(now)
	return r.feedback.encode()
}

// Tally implements cc.Adviser.
func (r *Receiver) Tally() cc.Tally { return cc.Tally{LossEvents: r.lossIntervals} }
