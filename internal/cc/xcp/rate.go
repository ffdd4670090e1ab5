package xcp

import (
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/unit"
)

const (
	// slowestSpacing sets a rate flow's floor, unless its RTT is longer. Only
	// packets bring feedback, so a flow that sent none could never recover.
	slowestSpacing = 250 * time.Millisecond

	// A rate flow stops when it has this much more in flight than an empty
	// path would hold, which bounds the queue that an overshoot can build.
	inFlightGain  = 1.25
	inFlightSpare = 3 // packets
)

// NewRate returns a sender that adds the feedback to its rate.
func NewRate(maxRate unit.Rate) cc.Control { return &control{law: &rate{}, want: maxRate} }

type rate struct{ granted unit.Rate }

func (r *rate) grant(cc.Path) unit.Rate { return r.granted }

func (r *rate) setGrant(path cc.Path, grant unit.Rate) {
	r.granted = max(grant, path.Size.Per(max(path.RTT, slowestSpacing)))
}

func (r *rate) plan(path cc.Path) cc.Plan {
	return cc.Plan{Rate: r.granted, InFlight: rateInFlight(path, r.granted)}
}

func rateInFlight(path cc.Path, rate unit.Rate) unit.Bytes {
	return (inFlightGain * rate).Over(path.BaseRTT+path.Period) + inFlightSpare*path.Size
}
