package whalm

import (
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/internal/cc/friendly"
	"github.com/rplxcp/xcp/internal/cc/spike"
	"github.com/rplxcp/xcp/unit"
)

const (
	// The receive rate is measured over meterWindow, and at first over at least
	// leastWindow, or two packets that came together would make it vast.
	meterWindow, leastWindow = time.Second, 250 * time.Millisecond
	// spikeMemory is how long Spike remembers the range of delays, since clocks drift.
	spikeMemory = 10 * time.Minute
)

// An Estimator is a receiver's side: it works out the rate that TCP would have on its path.
type Estimator struct {
	CountAll bool // HALM: every loss is congestion

	size        unit.Bytes
	meter       friendly.Meter
	first, last unit.Time // of the packets
	spike       spike.Detector
	history     friendly.History
	exact       friendly.History // of the losses before the last hop
	spared      int64

	// Few receivers have their RTT measured, so each follows it by the one-way delay.
	rtt      time.Duration
	measured bool          // rtt is from a report, and not from the handshake
	rott     time.Duration // smoothed
	rottThen time.Duration // what that was when rtt was true
}

// A Packet is one of data, as it arrives.
type Packet struct {
	friendly.Gap               // before it, in its layer
	OnLastHop    int64         // how many of those were truly lost there
	ROTT         time.Duration // its one-way trip time, plus a fixed bias
	Size         unit.Bytes
	Marked       bool // by ECN
}

// NewEstimator returns one for a path whose empty RTT is about that given.
func NewEstimator(rtt time.Duration) Estimator { return Estimator{rtt: rtt} }

// OnData takes a packet. Losses count only inside a spike of delay, and marks always.
func (e *Estimator) OnData(p Packet) {
	if e.size == 0 {
		e.rott, e.rottThen, e.first = p.ROTT, p.ROTT, p.Before
	}
	if e.rott += (p.ROTT - e.rott) / 8; !e.measured {
		e.rottThen = min(e.rottThen, p.ROTT)
	}
	e.size, e.last = max(e.size, p.Size), p.Before
	e.meter.Add(p.Before, p.Size, meterWindow)
	congested := p.Lost
	if e.spike.Observe(p.ROTT); p.Lost > 0 && !e.CountAll && !e.spike.Inside() {
		congested = 0
		e.spared++
	}
	e.record(&e.history, &p, congested)
	e.record(&e.exact, &p, p.Lost-p.OnLastHop)
}

func (e *Estimator) record(h *friendly.History, p *Packet, congested int64) {
	if h.Pass(p.Lost - congested); congested > 0 {
		h.Lose(friendly.Gap{Lost: congested, After: p.After, Before: p.Before}, e.tcp(), e.received())
	}
	if p.Marked {
		h.Lose(friendly.Gap{Lost: 1, After: p.Before, Before: p.Before}, e.tcp(), e.received())
	} else {
		h.Pass(1)
	}
}

// OnRTT takes a sample from the sender's answer to a report.
func (e *Estimator) OnRTT(sample time.Duration) {
	if !e.measured {
		e.measured, e.rtt, e.rottThen = true, sample, e.rott
	}
	e.rtt += (sample - e.rtt) / 10
	e.rottThen += (e.rott - e.rottThen) / 10
}

// OnPeriod says that one of a length has begun.
func (e *Estimator) OnPeriod(length time.Duration) {
	e.spike.Forget(float64(length) / float64(spikeMemory))
}

// RTT returns the present one.
func (e *Estimator) RTT() time.Duration {
	return min(max(e.rtt+e.rott-e.rottThen, cc.MinRTT), cc.MaxRTT)
}

func (e *Estimator) received() unit.Rate {
	return e.meter.Rate(meterWindow) * unit.Rate(min(float64(e.last.Sub(e.first))/float64(leastWindow), 1))
}

func (e *Estimator) tcp() friendly.TCP {
	rtt := e.RTT()
	return friendly.TCP{Size: e.size, RTT: rtt, RTO: max(4*rtt, time.Second)}
}

// Expected returns B. Before any loss event it is twice what arrives, and at least next,
// the rate of one more layer.
func (e *Estimator) Expected(next unit.Rate) unit.Rate { return e.rateBy(&e.history, next) }

// Exact returns what B would be if Spike made no mistake. It only measures that.
func (e *Estimator) Exact(next unit.Rate) unit.Rate { return e.rateBy(&e.exact, next) }

func (e *Estimator) rateBy(h *friendly.History, next unit.Rate) unit.Rate {
	if h.Events() == 0 {
		return max(2*e.received(), next)
	}
	return e.tcp().Rate(h.Rate())
}

// Tally counts the events, and the gaps that were taken for the radio's.
func (e *Estimator) Tally() cc.Tally {
	return cc.Tally{LossEvents: e.history.Events() + e.spared, Spared: e.spared}
}
