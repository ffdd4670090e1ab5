package control

import "github.com/rplxcp/xcp/unit"

const (
	// Lending starts only while less than poolBelow of the link is really sent, and
	// never takes that above poolUpTo. Between the two, nothing moves.
	poolBelow, poolUpTo = 0.95, 0.995
	// poolGain is the part of the idle capacity that is lent each RTT.
	poolGain = 0.03
	// spreadPart is the spread of the flows' levels, as a part of the largest
	// reservation, which is about a layer. spreadGain is how fast it follows that.
	spreadPart, spreadGain = 0.25, 0.1
)

// A pool lends out reservations. That raises the level, until flows reach their next
// layer. Each flow's level is lifted by a fixed amount of its own, so they get there one
// by one, and the lending stops when the link is full. The senders' own margin, between
// adding a layer and dropping it, then keeps them where they are.
type pool struct{ spread unit.Rate }

func (p *pool) update(s *State, mostReserved unit.Rate, rounds float64) {
	// Lend only while the flow with the most reserved could send it.
	idle := s.Available - (s.Input - s.Reserved)
	if room := idle - max(mostReserved, (1-poolBelow)*s.Available); room > 0 && s.Reserved > 0 {
		s.Pooled += unit.Rate(poolGain*rounds) * (room + idle) / 2
	}
	s.Pooled = max(min(s.Pooled, s.Reserved-(1-poolUpTo)*s.Available), 0)
	p.spread += unit.Rate(spreadGain*rounds) * (spreadPart*min(mostReserved, s.Level) - p.spread)
}
