// Package sfram is the rate control of Kim, Kim and Kuo, "TCP-Friendly Internet Video With
// Smooth and Fast Rate Adaptation and Network-Aware Error Control". The receiver works
// out TCP's rate over a long, weighted window of round trips. docs/end-to-end.md has the
// rules, and where they depart from the paper.
package sfram

import (
	"math"
	"time"

	"github.com/rplxcp/xcp/internal/cc/friendly"
	"github.com/rplxcp/xcp/unit"
)

// The limits of a Weighting.
const (
	MaxHistory = 200
	MaxWeight  = 8
)

// A Weighting says how a receiver weighs the past.
type Weighting struct {
	History int // w: the round trips in the window
	Recency int // n: the i'th RTT counts as i to this power
	Trend   int // m: a trend in the losses can change their rate by 1 + m times
}

// Default is the paper's.
var Default = Weighting{History: 50, Recency: 4, Trend: 1}

// A record is one interval.
type record struct {
	rtt, rto time.Duration
	packets  int64 // N
	bytes    unit.Bytes
	signals  signal // L
}

// A signal is a set of the signs of congestion.
type signal uint8

const (
	lost signal = 1 << iota
	marked
)

// A window is the last records, oldest first.
type window struct {
	Weighting
	records []record
}

func (w *window) push(r record) {
	if len(w.records) == w.History {
		w.records = w.records[:copy(w.records, w.records[1:])]
	}
	w.records = append(w.records, r)
}

// tcp returns the weighted means of the RTT and RTO, and the plain one of the packets' size.
func (w *window) tcp() friendly.TCP {
	var rtt, rto, weights, packets, bytes float64
	for i, r := range w.records {
		weight := math.Pow(float64(i+1), float64(w.Recency))
		rtt, rto, weights = rtt+weight*float64(r.rtt), rto+weight*float64(r.rto), weights+weight
		packets, bytes = packets+float64(r.packets), bytes+float64(r.bytes)
	}
	return friendly.TCP{Size: unit.Bytes(math.Round(bytes / packets)), RTT: time.Duration(rtt / weights), RTO: time.Duration(rto / weights)}
}

// trend returns p_w, from -1 if only the older half has signals to 1 if only the newer does.
func (w *window) trend(counted signal) float64 {
	half, sum := len(w.records)/2, 0
	for i := range half {
		if w.records[i].signals&counted != 0 {
			sum -= half - i
		}
		if w.records[len(w.records)-1-i].signals&counted != 0 {
			sum += half - i
		}
	}
	return float64(sum) / float64(max(half*(half+1)/2, 1))
}

// loss returns p: the mean rate of some signals, p_a, corrected for their trend.
func (w *window) loss(counted signal) float64 {
	var events, packets float64
	for _, r := range w.records {
		if packets += float64(r.packets); r.signals&counted != 0 {
			events++
		}
	}
	mean, lean := events/packets, float64(w.Trend)*w.trend(counted)
	if lean > 0 {
		return min(mean*(1+lean), 1)
	}
	return mean / (1 - lean)
}

// nextRate returns X. It never grows by over a packet an RTT, though the paper limits it
// only while there is no loss: else it would jump as a loss aged.
func nextRate(last unit.Rate, tcp friendly.TCP, p float64) unit.Rate {
	return max(min(last+tcp.Size.Per(tcp.RTT), tcp.Rate(p)), slowest(tcp.Size))
}

func firstRate(size unit.Bytes) unit.Rate { return (2 * size).Per(firstInterval) }
func slowest(size unit.Bytes) unit.Rate   { return size.Per(time.Second) }
