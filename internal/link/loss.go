package link

import (
	"math"
	"math/rand/v2"

	"github.com/rplxcp/xcp/unit"
)

// A LossModel is a way of losing packets.
type LossModel string

// The models.
const (
	Lossless LossModel = ""
	// Random loses each packet with the same probability.
	Random LossModel = "random"
	// TwoState steps a Markov chain at each packet, and loses those that meet
	// its bad state.
	TwoState LossModel = "two-state"
	// GilbertElliott steps the chain at each bit, and spoils those that meet
	// its bad state. A (7,4) Hamming code mends one bit in each word of seven;
	// a word with more loses the packet.
	GilbertElliott LossModel = "gilbert-elliott"
)

// Loss describes a lossy channel. Random uses only GoodToBad.
type Loss struct {
	Model               LossModel
	GoodToBad, BadToBad float64
}

// A channel is a two-state chain. It draws how long each state lasts, so a bit
// costs nothing while the state holds.
type channel struct {
	Loss
	random *rand.Rand
	bad    bool
	left   int64 // steps in the present state
}

func newChannel(loss Loss, seed uint64) *channel {
	if loss.Model == Lossless {
		return nil
	}
	if loss.Model == Random {
		loss.BadToBad = loss.GoodToBad
	}
	c := &channel{Loss: loss, random: rand.New(rand.NewPCG(seed, 0))}
	c.left = c.runLength(1-c.GoodToBad) - 1
	return c
}

// loses reports whether the next packet is lost.
func (c *channel) loses(size unit.Bytes) bool {
	if c.Model != GilbertElliott {
		_, bad := c.advance(1)
		return bad
	}
	const wordBits = 7
	lost, spoiltWord := false, int64(-1)
	for bit, bits := int64(0), int64(size)*8; bit < bits; {
		n, bad := c.advance(bits - bit)
		if bad {
			first, last := bit/wordBits, (bit+n-1)/wordBits
			// More bad bits than the words they touch means two in one word.
			lost = lost || first == spoiltWord || n > last-first+1
			spoiltWord = last
		}
		bit += n
	}
	return lost
}

// advance takes up to most steps in one state.
func (c *channel) advance(most int64) (steps int64, bad bool) {
	if c.left == 0 {
		if c.bad = !c.bad; c.bad {
			c.left = c.runLength(c.BadToBad)
		} else {
			c.left = c.runLength(1 - c.GoodToBad)
		}
	}
	steps = min(c.left, most)
	c.left -= steps
	return steps, c.bad
}

// runLength draws a geometric length of at least one.
func (c *channel) runLength(stay float64) int64 {
	const forever = 1 << 62
	if stay >= 1 {
		return forever
	}
	return 1 + int64(min(c.random.ExpFloat64()/-math.Log(stay), forever))
}
