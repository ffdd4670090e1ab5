package friendly

import (
	"time"

	"github.com/rplxcp/xcp/unit"
)

// weights are those of section 5.4, newest first.
var weights = [...]float64{1, 1, 1, 1, 0.8, 0.6, 0.4, 0.2}

// A History is the packets between a flow's last loss events. The zero value has none.
type History struct {
	intervals [1 + len(weights)]float64 // the open one, and then the closed, newest first
	events    int64
	began     unit.Time // the last event
}

// A Gap is packets that were lost, at equal steps between two that arrived.
type Gap struct {
	Lost          int64
	After, Before unit.Time
}

// Pass counts packets that were no sign of congestion.
func (h *History) Pass(packets int64) { h.intervals[0] += float64(packets) }

// Lose counts the packets of a gap. One that comes over an RTT after the last event began
// starts another (section 5.2). The packets before the first event tell nothing of the
// path, so tcp's interval at the rate received stands for them (section 6.3.1).
func (h *History) Lose(gap Gap, tcp TCP, received unit.Rate) {
	step := float64(max(gap.Before.Sub(gap.After), 0)) / float64(gap.Lost+1)
	for next := int64(1); next <= gap.Lost; {
		at := gap.After.Add(time.Duration(step * float64(next)))
		if h.events == 0 {
			h.intervals[0] = 1 / tcp.Loss(received)
		}
		if h.events == 0 || at.Sub(h.began) > tcp.RTT {
			copy(h.intervals[1:], h.intervals[:])
			h.intervals[0], h.began = 0, at
			h.events++
		}
		inEvent := gap.Lost - next + 1
		if left := float64(h.began.Add(tcp.RTT).Sub(at)); step*float64(inEvent-1) > left {
			inEvent = 1 + int64(left/step)
		}
		h.Pass(inEvent)
		next += inEvent
	}
}

// Events returns how many there have been.
func (h *History) Events() int64 { return h.events }

// Rate returns p, the loss event rate of section 5.4. The open interval counts only if it
// lowers that.
func (h *History) Rate() float64 {
	if h.events == 0 {
		return 0
	}
	var withOpen, closed, total float64
	for i, weight := range weights[:min(h.events, int64(len(weights)))] {
		withOpen += weight * h.intervals[i]
		closed += weight * h.intervals[i+1]
		total += weight
	}
	return total / max(withOpen, closed)
}
