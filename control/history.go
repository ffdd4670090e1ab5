package control

import (
	"time"

	"github.com/rplxcp/xcp/unit"
)

const (
	// stepsPerRound is how often in an RTT MaxMin updates, so that it sees a new flow
	// long before that flow can act.
	stepsPerRound = 4
	historySteps  = 4 * stepsPerRound
)

// A span is what happened in some time.
type span struct {
	Sums
	length  time.Duration
	offered float64    // the bytes that the link could have sent
	least   unit.Bytes // the shortest that the queue was
}

// A history is the last few steps.
type history struct {
	steps  [historySteps]span
	newest int
}

func (h *history) push(s span) {
	h.newest = (h.newest + 1) % historySteps
	h.steps[h.newest] = s
}

// back returns the step that was n before the newest.
func (h *history) back(n int) *span { return &h.steps[(h.newest-n+historySteps)%historySteps] }

// last returns the latest span of a length, or as much of it as is kept.
func (h *history) last(length time.Duration) span {
	sum := span{least: h.back(0).least}
	for n := 0; n < historySteps && sum.length < length && h.back(n).length > 0; n++ {
		step := h.back(n)
		taken := min(step.length, length-sum.length)
		part := float64(taken) / float64(step.length)
		sum.add(&step.Sums, part)
		sum.length += taken
		sum.least = min(sum.least, step.least)
		sum.offered += step.offered * part
	}
	return sum
}

// timeFor returns how far back one must go to find some packets. It stops short of an
// RTT without any, which would hide that flows have started since.
func (h *history) timeFor(packets float64) (length time.Duration) {
	var busy time.Duration
	for n, idle := 0, 0; n < historySteps && packets > 0; n++ {
		step := h.back(n)
		if length, idle = length+step.length, idle+1; step.Packets > 0 {
			busy, idle, packets = length, 0, packets-step.Packets
		} else if idle == stepsPerRound {
			return busy
		}
	}
	return length
}

func (s *span) per(bytes float64) unit.Rate { return unit.Rate(bytes / seconds(s.length)) }
