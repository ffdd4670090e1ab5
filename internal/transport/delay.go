package transport

import (
	"time"

	"github.com/rplxcp/xcp/internal/wire"
)

// A delayMeter follows the relative one-way trip time, ROTT: the receiver's
// clock less the sender's, so the true delay plus an unknown offset.
type delayMeter struct {
	started bool
	bias    wire.Stamp // the first sample, from which the rest are counted

	mean, least     time.Duration
	deviation, peak time.Duration
}

// add is eq. 26, with α = 1/32.
func (m *delayMeter) add(sample wire.Stamp) {
	if !m.started {
		m.started, m.bias = true, sample
	}
	rott := sample.Sub(m.bias)
	m.mean += (rott - m.mean) / 32
	m.deviation += ((rott - m.mean).Abs() - m.deviation) / 16
	m.least, m.peak = min(m.least, rott), max(m.peak, m.deviation)
}
