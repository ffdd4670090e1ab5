package queue

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/rplxcp/xcp/unit"
)

// RED's parameters. The thresholds are parts of the limit, as Hsiao and Hwang
// set them.
const (
	redLow         = 1.0 / 3 // min_th
	redHigh        = 2.0 / 3 // max_th
	redWeight      = 0.002   // w_q
	redProbability = 0.1     // max_p
	redPacket      = 1000    // the typical packet, which sets how fast an idle queue forgets
)

// NewRED returns a queue after Floyd and Jacobson, "Random Early Detection
// Gateways for Congestion Avoidance". It starts to signal at a third of the
// limit, and signals on every packet from two thirds. It marks packets that
// allow ECN and drops the others. rate is the link's usual rate.
func NewRED(limit Limit, rate unit.Rate, seed uint64) Queue {
	return &red{
		fifo:       fifo{limit: limit},
		packetTime: max(rate.TimeFor(redPacket), 1),
		random:     rand.New(rand.NewPCG(seed, 0)),
	}
}

type red struct {
	fifo
	packetTime time.Duration
	random     *rand.Rand

	average   float64   // the smoothed length, as a part of the limit
	count     int       // packets since the last signal
	idleSince unit.Time // valid while the queue is empty and average is not zero
}

func (q *red) Enqueue(now unit.Time, p *Packet, dropped *List) {
	q.smooth(now)
	if q.fits(p) && q.signals() && !p.mark() {
		dropped.drop(p, Early)
		return
	}
	q.fifo.Enqueue(now, p, dropped)
}

func (q *red) Dequeue(now unit.Time, _ *List) *Packet {
	p := q.list.Pop()
	if p != nil {
		q.idleSince = now
	}
	return p
}

func (q *red) smooth(now unit.Time) {
	if q.list.packets == 0 && q.average > 0 {
		// Decay as if packets had kept arriving to the empty queue.
		q.average *= math.Pow(1-redWeight, float64(now.Sub(q.idleSince))/float64(q.packetTime))
		q.idleSince = now
	}
	q.average += redWeight * (q.limit.fill(q.Backlog()) - q.average)
}

// signals spaces the signals evenly, rather than geometrically, by raising
// their probability with the count since the last.
func (q *red) signals() bool {
	if q.average < redLow {
		q.count = 0
		return false
	}
	base := redProbability * (q.average - redLow) / (redHigh - redLow)
	if q.average < redHigh && q.random.Float64()*(1-float64(q.count)*base) >= base {
		q.count++
		return false
	}
	q.count = 0
	return true
}
