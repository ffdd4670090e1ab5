package dvrc

import "github.com/rplxcp/xcp/unit"

// margin is the deviations by which the receive rate may fall short of its mean at a
// loss that is still taken for random.
const margin = 1.5

// aiamd is the rate rule: additive increase, and additive or multiplicative decrease.
type aiamd struct {
	rate            unit.Rate // R
	mean, deviation unit.Rate // A and D: of the receive rate at past losses
	seen            bool      // there has been one
}

// usual is the test of eq. 11. It is of the receive rate, as the paper's text has it: R
// is at its peak when congestion comes.
func (a *aiamd) usual(received unit.Rate) bool {
	return a.seen && received >= a.mean-margin*a.deviation
}

// endEpoch takes the receive rate at a loss event.
func (a *aiamd) endEpoch(received unit.Rate) {
	if !a.seen {
		a.mean, a.seen = received, true
	}
	a.deviation += (max(received-a.mean, a.mean-received) - a.deviation) / 4
	a.mean += (received - a.mean) / 8
}

// fit keeps R within the layers, or halving might remove none, and returns K.
func (a *aiamd) fit(layers []unit.Rate) (level int) {
	a.rate = min(max(a.rate, layers[0]), layers[len(layers)-1])
	for level < len(layers) && layers[level] <= a.rate {
		level++
	}
	return level
}
