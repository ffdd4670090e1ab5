// Package spike tells congestion from radio loss by the one-way delay, after
// Cen, Cosman and Voelker, "End-to-End Differentiation of Congestion and
// Wireless Losses". A loss inside a spike of delay is congestion.
package spike

import "time"

// A Detector follows the relative one-way trip time. The zero value is ready.
type Detector struct {
	seen           bool
	low, high, now time.Duration
	inside         bool
}

// Observe takes a sample. A spike begins half way up the range seen so far,
// and ends a third of the way up.
func (d *Detector) Observe(rott time.Duration) {
	if !d.seen {
		d.seen, d.low, d.high = true, rott, rott
	}
	d.low, d.high, d.now = min(d.low, rott), max(d.high, rott), rott
	switch span := d.high - d.low; {
	case d.Rise() > span/2:
		d.inside = true
	case d.Rise() < span/3:
		d.inside = false
	}
}

// Inside reports whether the last sample lay in a spike.
func (d *Detector) Inside() bool { return d.inside }

// Rise returns how far the last sample lay above the least.
func (d *Detector) Rise() time.Duration { return d.now - d.low }

// Forget moves both ends of the range the given part of the way to the last
// sample. A long flow needs it, because clocks drift and routes change.
func (d *Detector) Forget(part float64) {
	d.low += time.Duration(part * float64(d.now-d.low))
	d.high -= time.Duration(part * float64(d.high-d.now))
}
