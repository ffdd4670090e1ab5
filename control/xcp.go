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
	sums   Sums
	terms  Terms
	floor  queueFloor
}

// State is what a controller made of the last interval.
type State struct {
	Interval  time.Duration // d: the mean RTT, and the present interval's length
	Capacity  unit.Rate     // of the link
	Available unit.Rate     // C: all of that, or with Split, XCP's share
	Input     unit.Rate     // y: what arrived for XCP's queue, with its reservations
	Reserved  unit.Rate     // the part of Input that was reserved and not sent
	Aggregate unit.Rate     // φ: the change asked of all flows together
	Shuffled  unit.Rate     // h
	Flows     float64       // an estimate of the number of XCP flows

	// With Split:
	Neighbour Neighbour
	Guarantee float64 // the part of the link that a scheduler should keep for XCP's queue
}

// Sums describes the packets that have arrived.
type Sums struct {
	Other    unit.Bytes // of packets without a header
	Minimal  unit.Bytes // of those whose header takes no feedback
	XCP      unit.Bytes // Σ(s + Δs) of the rest
	Reserved unit.Bytes // ΣΔs
	X        float64    // ΣX, in seconds
	XRTT     float64    // Σ X·RTT
}

// Terms is all that is needed to give packets their feedback in one interval.
type Terms struct {
	Positive, Negative unit.Rate // what is left of P and N to hand out
	PerSecond          unit.Rate // Cp: the gain for each second of X
	PerByte            unit.Rate // Cn: the loss for each byte claimed
	Capacity           unit.Rate // no packet can reserve more than this for its X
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
	if h == nil {
		c.sums.Other += size
		return
	} else if !takesFeedback(h) {
		c.sums.Minimal += size
		return
	}
	x, reserved := c.claims(h)
	c.sums.XCP += size + unit.Bytes(reserved)
	c.sums.Reserved += unit.Bytes(reserved)
	c.sums.X += x
	c.sums.XRTT += x * seconds(min(h.RTT, maxRTT))
}

// Depart lowers h.Delta to this packet's share of the feedback as it leaves
// the queue, and sets h.Limiter. h is nil if the packet has no header.
func (c *XCP) Depart(size unit.Bytes, h *header.Header) {
	if !takesFeedback(h) {
		return
	}
	x, reserved := c.claims(h)
	terms := &c.terms

	// Eq. 3. X is the real spacing of the packets, which is (s + Δs) over the
	// granted rate, so the reservation counts on both sides.
	gain := min(terms.PerSecond*unit.Rate(x), terms.Positive)
	loss := min(terms.PerByte*unit.Rate(float64(size)+reserved), terms.Negative)

	// Delta is whole on the wire, so less than a half would not lower it.
	if feedback := gain - loss; h.Delta > feedback+0.5 {
		h.Delta, h.Limiter = feedback, c.config.Tag
	} else {
		// The flow is held back elsewhere. What it forgoes counts as given up.
		loss = min(max(gain-h.Delta, 0), terms.Negative)
		gain = max(h.Delta+loss, 0)
	}
	if h.Limiter == 0 {
		h.Limiter = c.config.Tag
	}
	terms.Positive = max(terms.Positive-gain, 0)
	terms.Negative -= loss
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
// now in XCP's queue. It may be called late, and does nothing if called early.
func (c *XCP) Update(now unit.Time, capacity unit.Rate, queued unit.Bytes) {
	if now < c.Deadline() {
		return
	}
	if c.config.QueueMin {
		c.floor.observe(now, queued, &c.state)
		queued = c.floor.persistent
	}
	elapsed, seen := now.Sub(c.start), c.sums
	c.start, c.sums = now, Sums{}

	s := &c.state
	s.Interval = seen.meanRTT(s.Interval)
	s.Capacity = capacity
	s.Reserved = seen.Reserved.Per(elapsed)
	s.Flows = seen.X / seconds(elapsed)
	if c.config.Split {
		s.Input = (seen.XCP + seen.Minimal).Per(elapsed)
		s.share(seen.Other.Per(elapsed))
	} else {
		s.Input, s.Available = (seen.XCP + seen.Minimal + seen.Other).Per(elapsed), capacity
	}
	s.Aggregate = c.aggregate(queued)

	// Other traffic counts in φ, but only XCP's own can be shuffled or slowed.
	own := seen.XCP.Per(elapsed)
	s.Shuffled = max(shuffleShare*own-max(s.Aggregate, -s.Aggregate), 0)
	c.terms = newTerms(s, own)
}

// Add and Terms stand in for Arrive and Depart where packets are handled
// elsewhere, such as in the kernel. Add counts packets that have arrived there.
func (c *XCP) Add(s Sums) {
	c.sums = Sums{
		c.sums.Other + s.Other, c.sums.Minimal + s.Minimal, c.sums.XCP + s.XCP,
		c.sums.Reserved + s.Reserved, c.sums.X + s.X, c.sums.XRTT + s.XRTT,
	}
}

// Terms returns what Depart would use now.
func (c *XCP) Terms() Terms { return c.terms }

// State returns the results of the last Update.
func (c *XCP) State() State { return c.state }

// aggregate is eq. 1: φ = α(C − y) − βQ/d.
func (c *XCP) aggregate(queued unit.Bytes) unit.Rate {
	s := &c.state
	return unit.Rate(c.config.Alpha)*(s.Available-s.Input) - unit.Rate(c.config.Beta)*queued.Per(s.Interval)
}

// newTerms gives the coefficients of eq. 3. They divide by the sums that the
// coming interval will have, which are the last one's scaled to its length.
func newTerms(s *State, own unit.Rate) Terms {
	t := Terms{
		Capacity: s.Capacity,
		Positive: s.Shuffled + max(s.Aggregate, 0),
		Negative: min(s.Shuffled+max(-s.Aggregate, 0), own),
	}
	// A flow too slow to be seen in every interval must still get feedback.
	flows := s.Flows
	if flows == 0 {
		flows = 1
	}
	t.PerSecond = t.Positive / unit.Rate(flows*seconds(s.Interval))
	if own > 0 {
		t.PerByte = t.Negative / (own * unit.Rate(seconds(s.Interval)))
	}
	return t
}

// meanRTT averages over flows, not packets: X weighs each flow the same.
func (s *Sums) meanRTT(last time.Duration) time.Duration {
	if s.X == 0 {
		return min(last, idleInterval)
	}
	return max(time.Duration(min(s.XRTT/s.X*float64(time.Second)+0.5, float64(maxRTT))), minInterval)
}

// claims returns a packet's spacing in seconds and its reserved length, within
// what could be true. A packet without an RTT has no spacing that counts.
func (c *XCP) claims(h *header.Header) (x, reserved float64) {
	if h.RTT <= 0 || h.X <= 0 {
		return 0, 0
	}
	x = seconds(min(h.X, maxRTT))
	return x, min(float64(max(h.Reserved, 0)), float64(c.terms.Capacity)*x)
}

func takesFeedback(h *header.Header) bool { return h != nil && h.Format != header.Minimal }

// seconds is d.Seconds without the divisions.
func seconds(d time.Duration) float64 { return float64(d) * 1e-9 }
