package xcp

import (
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/internal/cc/spike"
	"github.com/rplxcp/xcp/unit"
)

const (
	// A rise in delay counts as a queue from an eighth of the RTT, within these
	// bounds. Less is jitter.
	minQueueing = 4 * time.Millisecond
	maxQueueing = 16 * time.Millisecond
	// minBloat is the least rise that can count as a bloated queue.
	minBloat = 50 * time.Millisecond
	// bloatRounds is the RTTs in which a router would have drained its own queue.
	bloatRounds = 8
	// delayMemory is how long extremes of delay are remembered.
	delayMemory = 30 * time.Second

	// Loss is heavy once heavySurplus more packets are lost than heavyLoss
	// allows. Random loss of 10% gets there about once in 10⁹ packets.
	heavyLoss    = 0.2
	heavySurplus = 12
	// kneeMargin is how far above the halved rate a loss must come, to show
	// that halving had cured it.
	kneeMargin = 1.1
)

// signs decides whether a report shows congestion.
type signs struct {
	delay   spike.Detector
	last    unit.Time // of the last report
	drained unit.Time // when the path was last not bloated, or a router at work on it
	surplus float64   // of losses over the heavy rate
	knee    unit.Rate // if not zero, even light loss above this rate is congestion
}

func (s *signs) observe(now unit.Time, path cc.Path, report cc.Report) {
	s.delay.Forget(min(float64(now.Sub(s.last))/float64(delayMemory), 1))
	s.delay.Observe(report.ROTT)
	if s.last = now; !s.bloated(path) || report.Feedback < 0 {
		s.drained = now
	}
}

// neglected reports whether the path has a bloated queue that no router drains.
func (s *signs) neglected(path cc.Path) bool { return s.last.Sub(s.drained) > bloatRounds*path.RTT }

func (s *signs) queueing(path cc.Path) bool {
	return s.delay.Rise() > min(max(path.BaseRTT/8, minQueueing), maxQueueing)
}

// bloated reports whether a queue has doubled the round trip.
func (s *signs) bloated(path cc.Path) bool { return s.delay.Rise() > max(path.BaseRTT, minBloat) }

func (s *signs) congested(path cc.Path, report cc.Report, sending unit.Rate) bool {
	s.surplus = max(s.surplus+float64(report.Lost)-heavyLoss*float64(report.Lost+report.Received), 0)
	switch {
	case report.Marked > 0:
		return true
	case report.Lost == 0:
		return false
	case !report.Routed:
		return true
	case s.surplus > heavySurplus || s.knee > 0 && sending > s.knee:
		// A buffer too short to show in the delay. Its next overflow need not
		// grow heavy to be believed.
		s.surplus, s.knee = 0, kneeMargin*sending/2
		return true
	}
	s.knee = 0
	// Light loss at flat delay is the radio. And if the feedback is negative,
	// the queue is a router's, which is already draining it.
	return s.delay.Inside() && s.queueing(path) && report.Feedback >= 0
}
