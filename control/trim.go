package control

import "github.com/rplxcp/xcp/unit"

const (
	// An error is stuck once the input has moved by less than stuckPart of it in each of
	// stuckRounds RTTs. trimGain of it then goes into the trim each RTT.
	stuckPart, stuckRounds = 0.2, 3
	trimGain               = 0.15
)

// A trim corrects for flows that count as limited here and yet do not come to the level:
// those that cannot go below a base layer, and those that are limited further on but whose
// header cannot say so. It does not grow while flows are closing the error by themselves.
type trim struct {
	rate   unit.Rate                // what they leave, or if negative, what they take
	inputs [stepsPerRound]unit.Rate // in the last steps, oldest first
	stuck  float64                  // in RTTs
}

func (t *trim) update(s *State, l *load, rounds float64) {
	spare, moved := s.Aggregate, s.Input-t.inputs[0]
	copy(t.inputs[:], t.inputs[1:])
	t.inputs[stepsPerRound-1] = s.Input
	if l.limited > 0.5 && max(moved, -moved) < stuckPart*max(spare, -spare) {
		t.stuck = min(t.stuck+rounds, 2*stuckRounds)
	} else {
		t.stuck = max(t.stuck-rounds, 0)
	}

	step, limited := unit.Rate(trimGain*rounds)*spare, unit.Rate(l.limited)
	if t.stuck > stuckRounds {
		// The step is shared among all of them, but at most taken/Level will answer it.
		t.rate += step * max(limited*s.Level/max(l.taken, s.Level, 1), 1)
	} else {
		t.rate = min(max(t.rate+step, min(t.rate, 0)), max(t.rate, 0)) // only towards zero
	}
	// They can leave no more than they are short of the fastest, nor take more than they have.
	t.rate = min(max(t.rate, -l.taken), max(limited*l.fastest-l.taken, 0))
}
