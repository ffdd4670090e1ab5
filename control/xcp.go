// Package control computes the feedback that a router writes into XCP packets.
//
// The law is that of Katabi, Handley and Rohrs, "Congestion Control for High
// Bandwidth-Delay Product Networks", as Hsiao and Hwang extend it to reserved
// packet lengths. Equation numbers are those of their 2006 paper; see
// docs/protocol.md.
//
// A controller keeps no state per flow, reads no clock, and is not safe for
// concurrent use.
package control

import (
	"time"

	"github.com/rplxcp/xcp/header"
	"github.com/rplxcp/xcp/unit"
)

const (
	// minInterval keeps a LAN's round trips from making intervals too short
	// to measure a rate in.
	minInterval = 10 * time.Millisecond
	// idleInterval is the first interval, and the longest without XCP traffic.
	idleInterval = 100 * time.Millisecond
	// maxRTT caps the RTT and the spacing that a packet may claim.
	maxRTT = 3 * time.Second
	// shuffleShare is the part of the traffic that is dealt out anew each
	// interval, so that shares converge on a full link.
	shuffleShare = 0.1
)

// XCP is the controller of one outgoing interface. Tell it of every packet
// with Arrive and Depart, and call Update at each Deadline.
type XCP struct {
	config Config
	start  unit.Time // of the present interval
	state  State
	sums   sums
	pools  pools
	floor  queueFloor
}

// State is what a controller made of the last interval.
type State struct {
	Interval  time.Duration // d: the mean RTT, and the present interval's length
	Capacity  unit.Rate     // C
	Input     unit.Rate     // y: the traffic that arrived, with its reservations
	Reserved  unit.Rate     // the part of Input that was reserved and not sent
	Aggregate unit.Rate     // φ: the change asked of all flows together
	Shuffled  unit.Rate     // h
	Flows     float64       // an estimate of the number of XCP flows
}

// sums describes the arrivals of one interval.
type sums struct {
	other    unit.Bytes // of packets that take no feedback
	xcp      unit.Bytes // Σ(s + Δs) of those that do
	reserved unit.Bytes // ΣΔs
	x        float64    // ΣX, in seconds
	xRTT     float64    // Σ X·RTT
}

// pools holds the feedback that is left to hand out in one interval.
type pools struct {
	positive, negative unit.Rate // P and N
	perSecond          unit.Rate // Cp: the gain for each second of X
	perByte            unit.Rate // Cn: the loss for each byte claimed
}

// NewXCP returns a controller whose first interval starts now, on an idle link
// of the given capacity.
func NewXCP(now unit.Time, capacity unit.Rate, config Config) (*XCP, error) {
	config, err := config.resolve()
	if err != nil {
		return nil, err
	}
	c := &XCP{config: config, start: now.Add(-idleInterval), state: State{Interval: idleInterval}}
	c.floor.next = now
	c.Update(now, capacity, 0)
	return c, nil
}

// Arrive counts a packet before the queue can drop it. size includes the
// link's framing, and h is nil if the packet has no header.
func (c *XCP) Arrive(size unit.Bytes, h *header.Header) {
	if !takesFeedback(h) {
		c.sums.other += size
		return
	}
	x, reserved := c.claims(h)
	c.sums.xcp += size + reserved
	c.sums.reserved += reserved
	c.sums.x += x
	c.sums.xRTT += x * seconds(min(h.RTT, maxRTT))
}

// Depart lowers h.Delta to this packet's share of the feedback as it leaves
// the queue, and sets h.Limiter. h is nil if the packet has no header.
func (c *XCP) Depart(size unit.Bytes, h *header.Header) {
	if !takesFeedback(h) {
		return
	}
	x, reserved := c.claims(h)
	pools := &c.pools

	// Eq. 3. X is the real spacing of the packets, which is (s + Δs) over the
	// granted rate, so the reservation counts on both sides.
	gain := min(pools.perSecond*unit.Rate(x), pools.positive)
	loss := min(pools.perByte*unit.Rate(size+reserved), pools.negative)

	if feedback := gain - loss; h.Delta > feedback {
		h.Delta, h.Limiter = feedback, c.config.Tag
	} else {
		// The flow is held back elsewhere. What it forgoes counts as given up.
		loss = min(pools.negative, loss+feedback-h.Delta)
		gain = max(h.Delta+loss, 0)
	}
	if h.Limiter == 0 {
		h.Limiter = c.config.Tag
	}
	pools.positive = max(pools.positive-gain, 0)
	pools.negative -= loss
}

// Queue tells the controller how many bytes wait after a departure.
func (c *XCP) Queue(now unit.Time, queued unit.Bytes) {
	if c.config.QueueMin {
		c.floor.observe(now, queued, &c.state)
	}
}

// Deadline returns the end of the present interval.
func (c *XCP) Deadline() unit.Time { return c.start.Add(c.state.Interval) }

// Update ends the interval, given the link's capacity and the bytes that wait
// now. It may be called late, and does nothing if called early.
func (c *XCP) Update(now unit.Time, capacity unit.Rate, queued unit.Bytes) {
	if now < c.Deadline() {
		return
	}
	if c.config.QueueMin {
		c.floor.observe(now, queued, &c.state)
		queued = c.floor.persistent
	}
	elapsed, seen := now.Sub(c.start), c.sums
	c.start, c.sums = now, sums{}

	s := &c.state
	s.Interval = seen.meanRTT(s.Interval)
	s.Capacity = capacity
	s.Input = (seen.xcp + seen.other).Per(elapsed)
	s.Reserved = seen.reserved.Per(elapsed)
	s.Flows = seen.x / seconds(elapsed)
	s.Aggregate = c.aggregate(queued)

	// Other traffic counts in φ, but only XCP's own can be shuffled or slowed.
	own := seen.xcp.Per(elapsed)
	s.Shuffled = max(shuffleShare*own-max(s.Aggregate, -s.Aggregate), 0)
	c.pools = newPools(s, own)
}

// State returns the results of the last Update.
func (c *XCP) State() State { return c.state }

// aggregate is eq. 1: φ = α(C − y) − βQ/d.
func (c *XCP) aggregate(queued unit.Bytes) unit.Rate {
	s := &c.state
	return unit.Rate(c.config.Alpha)*(s.Capacity-s.Input) - unit.Rate(c.config.Beta)*queued.Per(s.Interval)
}

// newPools gives the coefficients of eq. 3. They divide by the sums that the
// coming interval will have, which are the last one's scaled to its length.
func newPools(s *State, own unit.Rate) pools {
	p := pools{
		positive: s.Shuffled + max(s.Aggregate, 0),
		negative: min(s.Shuffled+max(-s.Aggregate, 0), own),
	}
	// A flow too slow to be seen in every interval must still get feedback.
	flows := s.Flows
	if flows == 0 {
		flows = 1
	}
	p.perSecond = p.positive / unit.Rate(flows*seconds(s.Interval))
	if own > 0 {
		p.perByte = p.negative / (own * unit.Rate(seconds(s.Interval)))
	}
	return p
}

// meanRTT averages over flows, not packets: X weighs each flow the same.
func (s *sums) meanRTT(last time.Duration) time.Duration {
	if s.x == 0 {
		return min(last, idleInterval)
	}
	return max(time.Duration(s.xRTT/s.x*float64(time.Second)+0.5), minInterval)
}

// claims returns a packet's spacing in seconds and its reserved length, within
// what could be true. A packet without an RTT has no spacing that counts.
func (c *XCP) claims(h *header.Header) (x float64, reserved unit.Bytes) {
	if h.RTT <= 0 || h.X <= 0 {
		return 0, 0
	}
	x = seconds(min(h.X, maxRTT))
	return x, min(max(h.Reserved, 0), unit.Bytes(float64(c.state.Capacity)*x))
}

func takesFeedback(h *header.Header) bool { return h != nil && h.Format != header.Minimal }

// seconds is d.Seconds without the divisions.
func seconds(d time.Duration) float64 { return float64(d) * 1e-9 }
