package xcp

import (
	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/unit"
)

// NewWindow returns the window-based sender of the original XCP.
func NewWindow(maxRate unit.Rate) cc.Control { return &control{law: &window{}, want: maxRate} }

// window keeps its grant as bytes an RTT, so it slows as a queue builds.
type window struct {
	cwnd float64 // in bytes; feedback comes in fractions of one
}

// grant is eq. 4: r = cwnd/RTT.
func (w *window) grant(path cc.Path) unit.Rate { return unit.Rate(w.cwnd / path.RTT.Seconds()) }

func (w *window) setGrant(path cc.Path, grant unit.Rate) {
	w.cwnd = max(float64(grant)*path.RTT.Seconds(), float64(path.Size))
}

func (w *window) plan(path cc.Path) cc.Plan {
	rate := w.grant(path)
	return cc.Plan{Rate: rate, InFlight: windowInFlight(path, rate)}
}

// windowInFlight is the window, what has arrived and waits for the next
// report, and a packet for the rounding of both.
func windowInFlight(path cc.Path, rate unit.Rate) unit.Bytes {
	return rate.Over(path.RTT+path.Period) + path.Size
}
