package control

import (
	"time"

	"github.com/rplxcp/xcp/unit"
)

const minQueueWindow = 2 * time.Millisecond

// queueFloor estimates Q_min, the queue that does not drain by itself: the
// least length seen in a window of half the propagation delay.
type queueFloor struct {
	persistent unit.Bytes // the least in the last whole window
	running    unit.Bytes // the least in this one
	next       unit.Time  // when this one ends
}

func (f *queueFloor) observe(now unit.Time, queued unit.Bytes, s *State) {
	f.running = min(f.running, queued)
	if now < f.next {
		return
	}
	f.persistent, f.running = f.running, queued
	window := minQueueWindow
	if queued < s.Capacity.Over(s.Interval) {
		window = max((s.Interval-s.Capacity.TimeFor(queued))/2, window)
	}
	f.next = now.Add(window)
}
