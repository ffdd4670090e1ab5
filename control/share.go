package control

import "github.com/rplxcp/xcp/unit"

const (
	// leastShare keeps either class from being shut out by the other's count of
	// flows, which for XCP rests on the senders' word.
	leastShare = 0.02
	// headroom is how far the scheduler's guarantee lies above the rate that the
	// flows are steered to. A queue served at just its input would never empty.
	headroom = 0.2
	// guaranteeFall is the part of the way that the guarantee falls each RTT,
	// since flows take some RTTs to slow down.
	guaranteeFall = 0.25
)

// A Neighbour is the traffic without headers, where it waits in a queue of its own.
type Neighbour struct {
	Flows  float64
	Queued unit.Bytes
}

// share divides the link by the count of flows, and lets XCP have more if the other
// class, which arrives at the rate given, neither sends it nor has a queue to fill it.
// rounds is the RTTs since the last call.
func (s *State) share(other unit.Rate, rounds float64) {
	flows := max(s.Flows, 1)
	fair := min(max(flows/(flows+s.Neighbour.Flows), leastShare), 1-leastShare)
	left := s.Capacity - other - s.Neighbour.Queued.Per(s.Interval)
	s.Available = max(unit.Rate(fair)*s.Capacity, left)

	if s.Capacity > 0 {
		part := float64(s.Available / s.Capacity)
		goal := min(part+headroom*min(part, 1-part), 1-leastShare/2)
		s.Guarantee = max(goal, s.Guarantee-rounds*guaranteeFall*(s.Guarantee-goal))
	}
}
