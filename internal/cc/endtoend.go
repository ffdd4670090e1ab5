package cc

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/rplxcp/xcp/unit"
)

// A Note is what an end-to-end control writes into each data packet, in place of a
// congestion header. Its first byte is a Kind, and the rest is that control's own.
type Note [24]byte

// Advice is what the receiver's half of such a control adds to each report.
type Advice [24]byte

// A Kind names the end-to-end control that wrote a Note.
type Kind = byte

// The kinds.
const (
	DVRC Kind = 1 + iota
	DVRCHalving
	SFRAM
	TFRC
)

// MaxRTT is the longest round trip that a Note or Advice is believed of.
const MaxRTT = 16 * time.Second

// Unbounded is the InFlight of a control that only paces.
const Unbounded unit.Bytes = math.MaxInt64

// An EndToEnd is a Control that routers have no part in. It is the sender's half, and
// an Adviser the receiver's.
type EndToEnd interface {
	Control
	// Note returns that of a packet which leaves now.
	Note(now unit.Time, path Path) Note
	// OnAdvice takes that of a report newer than any before, and the RTT that the
	// report shows. The advice is a stranger's, and may be anything.
	OnAdvice(now unit.Time, path Path, advice Advice, rtt time.Duration)
	// Deadline returns when advice is overdue.
	Deadline() unit.Time
	// OnSilence is called then, and must move the Deadline on.
	OnSilence(now unit.Time, path Path)
}

// Unrouted has the methods of a Control that only routers' feedback needs.
type Unrouted struct{}

// OnReport implements Control.
func (Unrouted) OnReport(unit.Time, Path, Report) {}

// OnTimeout implements Control.
func (Unrouted) OnTimeout(unit.Time, Path) {}

// OnRound implements Control.
func (Unrouted) OnRound(Path, float64) {}

// An Adviser is the receiver's half of an EndToEnd. It reads no clock.
type Adviser interface {
	// OnData takes each packet once. Its Note is a stranger's, and may be anything.
	OnData(p Packet)
	// Due returns when to report, if packets have come since the last report.
	Due() unit.Time
	// Advise returns the advice of a report that leaves now.
	Advise(now unit.Time) Advice
	Tally() Tally
}

// A Packet is one of data, as it arrives.
type Packet struct {
	Note     Note
	Arrival  unit.Time
	Size     unit.Bytes // of the whole IP packet
	Sequence int64
	Layer    int
	Marked   bool // by ECN

	// Since the newest packet before it. Both are zero if this one was overtaken.
	Missing   int64
	SentAfter time.Duration
}

// A Tally counts what a receiver has made of its losses.
type Tally struct {
	LossEvents int64 // the losses and marks of one RTT are one event
	Spared     int64 // the events that it took for random, and not for congestion
}

// PutTime writes a time of up to MaxRTT in three bytes.
func PutTime(b []byte, d time.Duration) {
	micros := min(max(d, 0), MaxRTT).Microseconds()
	b[0], b[1], b[2] = byte(micros>>16), byte(micros>>8), byte(micros)
}

// Time reads what PutTime wrote.
func Time(b []byte) time.Duration {
	return min(time.Duration(int(b[0])<<16|int(b[1])<<8|int(b[2]))*time.Microsecond, MaxRTT)
}

// PutNumber writes a number in four bytes.
func PutNumber[T ~float64](b []byte, v T) {
	binary.BigEndian.PutUint32(b, math.Float32bits(float32(v)))
}

// Number reads what PutNumber wrote, and reports whether it is from zero to most.
func Number[T ~float64](b []byte, most T) (v T, ok bool) {
	v = T(math.Float32frombits(binary.BigEndian.Uint32(b)))
	return v, v >= 0 && v <= most
}

// AnyRate is the highest rate that Number can read.
const AnyRate unit.Rate = math.MaxFloat32
