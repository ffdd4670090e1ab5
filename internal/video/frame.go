// Package video carries VP8 over a layered flow: it picks the frames that the grant
// allows, cuts them into datagrams, and puts together those that a decoder can use.
//
// The layers of a flow are a stream's temporal layers, or the streams of a simulcast
// ladder. Like the transport, this package reads no clock.
package video

import (
	"math"
	"time"
)

const (
	// MaxLayers is the most temporal layers, as in VP8's RTP descriptor.
	MaxLayers = 4
	// MaxRungs is the most streams of a ladder.
	MaxRungs = 8
	// MaxFrame is the longest frame, in bytes.
	MaxFrame = 4 << 20
)

// A Frame is one encoded picture.
type Frame struct {
	Data     []byte
	PTS      int64
	Timebase Timebase

	Rung  int  // its stream in a ladder, lowest first
	Layer int  // its temporal layer
	Sync  bool // it refers to the base layer alone
}

// A Timebase is the seconds of one tick, as a fraction.
type Timebase struct{ Num, Den uint32 }

// Duration converts ticks.
func (t Timebase) Duration(ticks int64) time.Duration {
	const most = 1 << 62
	return time.Duration(math.Round(max(min(float64(ticks)*float64(t.Num)/float64(t.Den)*1e9, most), -most)))
}

// Ticks converts back.
func (t Timebase) Ticks(d time.Duration) int64 {
	return int64(math.Round(d.Seconds() * float64(t.Den) / float64(t.Num)))
}
