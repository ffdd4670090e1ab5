package video

import (
	"slices"
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/unit"
)

const (
	// A live layer's rate is its mean over the last meterSlots slots, with a margin
	// so that what a key frame leaves waiting soon drains.
	meterSlot   = 250 * time.Millisecond
	meterSlots  = 12
	meterMargin = 1.1
	// The base layer's rate until it has been measured, and the least after that.
	firstRate, leastRate = 500 * unit.Kbit, 50 * unit.Kbit
)

// A Relay is a transport.Source of frames that come live. It measures the layers as
// they come.
type Relay struct {
	sender
	slots   [meterSlots][MaxRungs]unit.Bytes // of each level; the last is the present
	filled  int
	slotEnd unit.Time
	levels  int

	last, step, shift int64 // the last PTS, its distance from the one before, and what is added
}

// NewRelay returns a relay of one stream's temporal layers, or of a ladder.
func NewRelay(ladder bool, config Config) *Relay {
	r := new(Relay)
	r.init(config, ladder, true, []unit.Rate{min(firstRate, config.MaxRate)})
	return r
}

// Push takes a frame. Those of all rungs must share a clock.
func (r *Relay) Push(now unit.Time, f Frame) {
	r.measure(&f)
	// The key frame that a rung takes over with may show the picture just sent.
	shift, before := r.shift, r.number
	if f.Rung != r.gate.rung && r.number > 0 {
		shift = max(shift, r.last+r.step-f.PTS)
	}
	if f.PTS += shift; r.number > 0 {
		f.PTS = max(f.PTS, r.last+1)
	}
	if r.push(now, &f); r.number != before {
		r.last, r.step, r.shift = f.PTS, min(f.PTS-r.last, f.Timebase.Ticks(100*time.Millisecond)), shift
	}
}

// Lose says that a rung has missed a frame, so that it must wait for a key frame.
func (r *Relay) Lose(rung int) { r.gate.lose(rung) }

// measure goes by the frames' own time, so that an encoder which stalls and then
// catches up is not taken for a slow one.
func (r *Relay) measure(f *Frame) {
	now := unit.Time(f.Timebase.Duration(f.PTS))
	if now.Sub(r.slotEnd).Abs() > meterSlots*meterSlot || r.levels == 0 {
		r.slots, r.filled, r.slotEnd = [meterSlots][MaxRungs]unit.Bytes{}, 0, now.Add(meterSlot)
	}
	for ; now >= r.slotEnd; r.slotEnd = r.slotEnd.Add(meterSlot) {
		for r.filled = min(r.filled+1, meterSlots); r.levels > 1 && r.silent(r.levels-1); {
			r.levels--
		}
		r.setRates(r.measured())
		copy(r.slots[:], r.slots[1:])
		clear(r.slots[meterSlots-1][:])
	}
	r.levels = max(r.levels, f.level(r.gate.ladder)+1)
	r.slots[meterSlots-1][f.level(r.gate.ladder)] += r.config.cost(f)
}

// silent reports whether a level has had no frame for a second, as when its encoder has stopped.
func (r *Relay) silent(level int) bool {
	return !slices.ContainsFunc(r.slots[meterSlots-time.Second/meterSlot:], func(slot [MaxRungs]unit.Bytes) bool { return slot[level] > 0 })
}

func (r *Relay) measured() []unit.Rate {
	rates := make([]unit.Rate, r.levels)
	var bytes unit.Bytes
	for level := range rates {
		if r.gate.ladder {
			bytes = 0
		}
		for i := range r.slots {
			bytes += r.slots[i][level]
		}
		rates[level] = max(meterMargin*bytes.Per(time.Duration(r.filled)*meterSlot), leastRate)
	}
	return rising(rates)
}

// Deadline implements transport.Source.
func (r *Relay) Deadline() unit.Time { return r.deadline() }

// Next implements transport.Source.
func (r *Relay) Next(now unit.Time, plan *cc.Plan, room []byte) int {
	r.follow(now, plan, room)
	return r.pop(now, room)
}

// Finished implements transport.Source.
func (*Relay) Finished() bool { return false }
