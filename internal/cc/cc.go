// Package cc is the contract between a sender and its congestion control.
// Each family of controls has a package below this one.
package cc

import (
	"time"

	"github.com/rplxcp/xcp/unit"
)

// MinRTT is the least round trip that a control is told of. It is a router's
// shortest interval: however near the hosts are, the loop is no faster.
const MinRTT = 10 * time.Millisecond

// A Control decides how fast a flow may go. It reads no clock.
type Control interface {
	// Start is called once, when the handshake has measured the path.
	Start(now unit.Time, path Path)
	// OnReport takes the receiver's news.
	OnReport(now unit.Time, path Path, report Report)
	// OnTimeout says that a report is overdue.
	OnTimeout(now unit.Time, path Path)
	// OnRound says, once an RTT, what part of its planned rate the flow used.
	OnRound(path Path, used float64)
	// Plan returns what to do until the next of those calls.
	Plan(path Path) Plan
}

// Path is what a sender knows of the way to its receiver.
type Path struct {
	RTT     time.Duration // smoothed; at least MinRTT
	BaseRTT time.Duration // the least of late; at least MinRTT
	Period  time.Duration // t_d: the time between reports
	Size    unit.Bytes    // of a whole IP packet
}

// A Report covers the packets since the one before it.
type Report struct {
	Routed   bool      // an XCP router saw the newest packet
	Feedback unit.Rate // the sum of their Deltas (eq. 5)

	Received, Lost, Marked int64

	Since unit.Time     // they were all sent after this
	ROTT  time.Duration // the newest one's one-way trip time, plus a fixed bias
}

// A Plan is a control's orders to the sender.
type Plan struct {
	Rate     unit.Rate  // pace at this
	Reserved unit.Rate  // and claim this much more
	Request  unit.Rate  // ask for this increase over the next RTT
	InFlight unit.Bytes // stop while this much is unreported
	Layer    int        // the layers being sent; zero if the flow has none
	Fallback bool       // no router guides the flow
	Guarded  bool       // one does, but congestion elsewhere holds it back
	Seen     Conditions // by SFRAM's receiver, for an encoder to adapt to
}

// Conditions describe a path.
type Conditions struct {
	RTT  time.Duration
	Loss float64 // the rate of loss events, without ECN's marks
}

// A Layered is a Control whose layers can change.
type Layered interface {
	Control
	// SetLayers takes cumulative rates, lowest first.
	SetLayers(layers []unit.Rate)
}
