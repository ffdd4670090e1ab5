package whalm

import (
	"math"
	"time"
)

// A Timer tells receivers when to report. Each draws a time in the period, and reports
// only if that falls in the window, so the sender hears from a sample of any group.
type Timer struct {
	Period, Window time.Duration // T and c
	Lambda         float64
	Alpha          float64 // zero has everyone report, evenly over the window
}

// newTimer returns one under which, of a group, some are expected to report (eq. 12).
func newTimer(group, wanted float64, period time.Duration) Timer {
	t := Timer{Period: period, Window: period / 2, Lambda: 1.1*math.Log(group) + 0.8}
	if wanted < group {
		t.Alpha = math.Log(math.Log1p(wanted*math.Expm1(t.Lambda)/group)/t.Lambda) / math.Log(t.windowPart())
	}
	return t
}

func (t Timer) windowPart() float64 { return float64(t.Window) / float64(t.Period) }

// Draw returns z, given a number drawn evenly from 0 to 1.
func (t Timer) Draw(u float64) time.Duration {
	if t.Alpha == 0 {
		return time.Duration(u * float64(t.Window))
	}
	return time.Duration(float64(t.Period) * math.Pow(math.Log1p(u*math.Expm1(t.Lambda))/t.Lambda, 1/t.Alpha))
}

// sampled returns F(c): the chance that a receiver reports. F is eq. 9's distribution,
// with the exponent mended so that it reaches 1.
func (t Timer) sampled() float64 {
	return math.Expm1(t.Lambda*math.Pow(t.windowPart(), t.Alpha)) / math.Expm1(t.Lambda)
}
