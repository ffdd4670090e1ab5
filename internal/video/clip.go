package video

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/rplxcp/xcp/unit"
)

const (
	maxFile = 1 << 30
	// burstTime is the longest that a file's frame waits behind others, such as a
	// key frame, at its layer's rate.
	burstTime = time.Second
)

// A Clip is a file with temporal layers, or several that make a ladder.
type Clip struct {
	frames []Frame // of all rungs, in order of time
	ticks  int64   // its length
	ladder bool
}

// Load reads one file, whose layers follow a pattern, or a ladder in any order.
func Load(paths []string, pattern Pattern) (*Clip, error) {
	if len(paths) > MaxRungs {
		return nil, fmt.Errorf("a ladder may have at most %d files", MaxRungs)
	}
	var streams [][]Frame
	for _, path := range paths {
		frames, err := readIVF(path)
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err
		}
		if streams = append(streams, frames); err == nil && len(streams) > 1 {
			err = matches(frames, streams[0], paths[0])
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	return NewClip(streams, pattern), nil
}

func readIVF(path string) ([]Frame, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	tooLarge := fmt.Errorf("it is larger than the limit of %d MiB", maxFile>>20)
	if info, err := f.Stat(); err == nil && info.Size() > maxFile {
		return nil, tooLarge
	}
	file, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if err != nil {
		return nil, err
	} else if len(file) > maxFile {
		return nil, tooLarge
	}
	return ParseIVF(file)
}

func matches(frames, first []Frame, name string) error {
	t := frames[0].Timebase
	if t != first[0].Timebase {
		return fmt.Errorf("its frame rate is not that of %s: encode a ladder from one source", name)
	} else if is, want := t.Duration(ticksOf(frames)), t.Duration(ticksOf(first)); (is - want).Abs() > time.Second {
		return fmt.Errorf("it lasts %v, and %s %v: encode a ladder from one source", is.Round(time.Millisecond), name, want.Round(time.Millisecond))
	}
	return nil
}

// ticksOf gives the last frame the mean length of the others.
func ticksOf(frames []Frame) int64 {
	last := frames[len(frames)-1].PTS
	return last + max(last/int64(len(frames)-1), 1)
}

// NewClip takes streams as ParseIVF returns them.
func NewClip(streams [][]Frame, pattern Pattern) *Clip {
	c, labeler := &Clip{ladder: len(streams) > 1}, Labeler{Pattern: pattern}
	bytes := func(frames []Frame) (n int) {
		for i := range frames {
			n += len(frames[i].Data)
		}
		return n
	}
	for rung, frames := range slices.SortedStableFunc(slices.Values(streams), func(a, b []Frame) int { return bytes(a) - bytes(b) }) {
		for _, f := range frames {
			if f.Rung = rung; !c.ladder {
				labeler.Label(&f)
			}
			c.frames = append(c.frames, f)
		}
		c.ticks = max(c.ticks, ticksOf(frames))
	}
	slices.SortStableFunc(c.frames, func(a, b Frame) int { return cmp.Compare(a.PTS, b.PTS) })
	return c
}

// Length returns how long the clip plays.
func (c *Clip) Length() time.Duration { return c.frames[0].Timebase.Duration(c.ticks) }

// Rates returns the rate on the wire of each of the flow's layers. That is its mean,
// or more if its frames would otherwise wait too long behind a burst.
func (c *Clip) Rates(p Packing) []unit.Rate {
	levels := 0
	for i := range c.frames {
		levels = max(levels, c.frames[i].level(c.ladder)+1)
	}
	rates := make([]unit.Rate, levels)
	for level := range rates {
		var total unit.Bytes
		c.each(level, p, func(_ time.Duration, cost unit.Bytes) { total += cost })
		rate := max(total.Per(c.Length()), unit.Kbit)
		for c.longestWait(level, p, rate) > burstTime {
			rate *= 1.02
		}
		rates[level] = rate
	}
	return rising(rates)
}

// rising makes each rate higher than the one before, as layers' must be.
func rising(rates []unit.Rate) []unit.Rate {
	var below unit.Rate
	for i := range rates {
		rates[i] = max(unit.Rate(int64(rates[i]/unit.Kbit)+1)*unit.Kbit, below+unit.Kbit)
		below = rates[i]
	}
	return rates
}

// each visits the frames that are sent at a level.
func (c *Clip) each(level int, p Packing, visit func(at time.Duration, cost unit.Bytes)) {
	for i := range c.frames {
		if f := &c.frames[i]; f.sentAt(level, c.ladder) {
			visit(f.Timebase.Duration(f.PTS), p.cost(f))
		}
	}
}

func (c *Clip) longestWait(level int, p Packing, rate unit.Rate) (longest time.Duration) {
	var free time.Duration
	c.each(level, p, func(at time.Duration, cost unit.Bytes) {
		free = max(free, at) + rate.TimeFor(cost)
		longest = max(longest, free-at)
	})
	return longest
}

// level is the first of the flow's layers, from zero, that has the frame.
func (f *Frame) level(ladder bool) int {
	if ladder {
		return f.Rung
	}
	return f.Layer
}

func (f *Frame) sentAt(level int, ladder bool) bool {
	return f.level(ladder) == level || !ladder && f.Layer < level
}
