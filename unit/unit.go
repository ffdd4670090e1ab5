// Package unit holds the types for sizes, rates and instants that the other
// packages share.
package unit

import (
	"math"
	"strconv"
	"time"
)

// Bytes is a size.
type Bytes int64

// Per returns the rate of b bytes every d.
func (b Bytes) Per(d time.Duration) Rate {
	return Rate(float64(b) * float64(time.Second) / float64(d))
}

// Rate is a data rate in bytes a second. A change of rate may be negative.
type Rate float64

// Common rates: 16 * unit.Mbit is 16 Mbit/s.
const (
	Bit  Rate = 1.0 / 8
	Kbit      = 1000 * Bit
	Mbit      = 1000 * Kbit
	Gbit      = 1000 * Mbit
)

// Bits returns r in bits a second.
func (r Rate) Bits() float64 { return float64(r / Bit) }

// Over returns the bytes that r carries in d, to the nearest byte.
func (r Rate) Over(d time.Duration) Bytes {
	return Bytes(math.Round(float64(r) * float64(d) / float64(time.Second)))
}

// TimeFor returns how long b bytes take at r, which must be positive.
func (r Rate) TimeFor(b Bytes) time.Duration {
	return time.Duration(math.Round(float64(b) * float64(time.Second) / float64(r)))
}

// String formats r for people, such as "2.5 Mbit/s".
func (r Rate) String() string {
	scale, name := Bit, " bit/s"
	switch size := max(r, -r); {
	case size >= Gbit:
		scale, name = Gbit, " Gbit/s"
	case size >= Mbit:
		scale, name = Mbit, " Mbit/s"
	case size >= Kbit:
		scale, name = Kbit, " kbit/s"
	}
	return strconv.FormatFloat(math.Round(float64(r/scale)*1000)/1000, 'f', -1, 64) + name
}

// Time is an instant on a monotonic clock, real or virtual, in nanoseconds
// from an origin that the caller chooses. Zero and negative times are as valid
// as any other.
type Time int64

// Never is the deadline of something that has nothing to wait for.
const Never Time = math.MaxInt64

// Add returns the instant d after t.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns the time from u to t.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// Seconds returns the seconds from the origin to t.
func (t Time) Seconds() float64 { return float64(t) / float64(time.Second) }
