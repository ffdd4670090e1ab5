package queue

import (
	"math"
	"time"

	"github.com/rplxcp/xcp/unit"
)

const (
	codelTarget   = 5 * time.Millisecond
	codelInterval = 100 * time.Millisecond
	// fullPacket is an Ethernet frame's worth. A backlog no larger is never
	// too long, however slow the link.
	fullPacket unit.Bytes = 1514
)

// codel is the state of Controlled Delay (RFC 8289) for one queue.
type codel struct {
	above     bool      // the delay has been over the target,
	tooLongAt unit.Time // and will have been so for an interval then

	signalling bool
	nextSignal unit.Time
	count      int // signals in this spell
	lastCount  int // count when it began
}

// signals reports whether p, just taken from a queue in which backlog bytes
// remain, must be marked or dropped.
func (c *codel) signals(now unit.Time, p *Packet, backlog unit.Bytes) bool {
	switch {
	case !c.tooLong(now, p, backlog):
		c.signalling = false
		return false
	case !c.signalling:
		// A spell that soon follows another resumes at the pace that worked.
		recent := c.count - c.lastCount
		c.count = 1
		if recent > 1 && now.Sub(c.nextSignal) < 16*codelInterval {
			c.count = recent
		}
		c.signalling, c.lastCount, c.nextSignal = true, c.count, now
	case now < c.nextSignal:
		return false
	default:
		c.count++
	}
	c.nextSignal = c.nextSignal.Add(time.Duration(float64(codelInterval) / math.Sqrt(float64(c.count))))
	return true
}

func (c *codel) tooLong(now unit.Time, p *Packet, backlog unit.Bytes) bool {
	if now.Sub(p.Arrival) < codelTarget || backlog <= fullPacket {
		c.above = false
		return false
	}
	if !c.above {
		c.above, c.tooLongAt = true, now.Add(codelInterval)
	}
	return now >= c.tooLongAt
}
