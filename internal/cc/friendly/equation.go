// Package friendly is what the end-to-end controls share: TCP's throughput equation, the
// history of loss events, and a meter of the receive rate. Section numbers are those of
// RFC 5348, "TCP Friendly Rate Control (TFRC): Protocol Specification".
package friendly

import (
	"math"
	"time"

	"github.com/rplxcp/xcp/unit"
)

// A TCP is the connection that a flow compares itself with.
type TCP struct {
	Size     unit.Bytes
	RTT, RTO time.Duration
}

// Rate is the throughput equation of section 3.1, with b = 1. p is the loss event rate,
// and at zero the result is infinite.
func (t TCP) Rate(p float64) unit.Rate {
	return unit.Rate(float64(t.Size) / (t.RTT.Seconds()*math.Sqrt(2*p/3) + t.RTO.Seconds()*3*math.Sqrt(3*p/8)*p*(1+32*p*p)))
}

// Loss returns the loss event rate at which Rate is the one given.
func (t TCP) Loss(rate unit.Rate) float64 {
	low, high := 1e-12, 1.0
	for range 32 {
		if middle := math.Sqrt(low * high); t.Rate(middle) > rate {
			low = middle
		} else {
			high = middle
		}
	}
	return high
}
