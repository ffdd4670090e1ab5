package queue

import (
	"math"
	"time"

	"github.com/rplxcp/xcp/unit"
)

// A Link times the packets that leave an interface.
type Link interface {
	// Free returns when the link can start on another packet.
	Free() unit.Time
	// Send books the link for a packet that has been ready since the time
	// given, and returns when the packet is to be released.
	Send(ready unit.Time, size unit.Bytes) unit.Time
	// Capacity returns the link's mean rate from one time to a later one.
	Capacity(from, to unit.Time) unit.Rate
}

// A Shaper is a Link of a steady rate.
//
// It has no bucket and no burst setting. It keeps a virtual clock of when the
// link is next free, so a caller that wakes late loses no throughput, and idle
// time earns no credit. A packet is released as its slot begins, because the
// real link behind the shaper will take its own time over it.
type Shaper struct {
	rate     unit.Rate
	perByte  float64 // nanoseconds
	free     unit.Time
	fraction float64 // of a nanosecond, carried over to the next packet
}

// NewShaper returns an idle shaper. rate must be positive.
func NewShaper(rate unit.Rate) *Shaper {
	s := &Shaper{free: math.MinInt64}
	s.SetRate(rate)
	return s
}

// SetRate changes the rate from the next packet on.
func (s *Shaper) SetRate(rate unit.Rate) {
	s.rate, s.perByte = rate, float64(time.Second)/float64(rate)
}

// Change is SetRate, for the rest of the present packet's slot too.
func (s *Shaper) Change(now unit.Time, rate unit.Rate) {
	if s.free > now {
		s.free = now.Add(time.Duration(float64(s.free.Sub(now)) * float64(s.rate/rate)))
	}
	s.SetRate(rate)
}

// Free implements Link.
func (s *Shaper) Free() unit.Time { return s.free }

// Send implements Link.
func (s *Shaper) Send(ready unit.Time, size unit.Bytes) unit.Time {
	start := max(s.free, ready)
	exact := float64(size)*s.perByte + s.fraction
	whole := time.Duration(exact)
	s.free, s.fraction = start.Add(whole), exact-float64(whole)
	return start
}

// Capacity implements Link.
func (s *Shaper) Capacity(_, _ unit.Time) unit.Rate { return s.rate }
