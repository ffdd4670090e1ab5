// Package xcp holds the senders that follow routers' feedback: window, rate and
// rpl. Equation numbers are those of Hsiao and Hwang (2006).
//
// Each is a law, which turns a grant into a plan. What they share is here: the
// feedback, the request, and the guard that keeps them safe where routers are
// missing or are not the bottleneck.
package xcp

import (
	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/unit"
)

const (
	// initialPackets is the first grant, in packets an RTT.
	initialPackets = 2
	// drainRounds is the RTTs after a decrease in which a long queue is taken for
	// that router's. An increase that the flow cannot yet use would only prolong it.
	drainRounds = 3
	// longQueue is the part of a grant that such a queue lets through, at most.
	longQueue = 0.9
)

// A law keeps a flow's grant.
type law interface {
	grant(path cc.Path) unit.Rate
	// setGrant raises a grant that is below the law's floor.
	setGrant(path cc.Path, grant unit.Rate)
	// plan fills in Rate, Reserved, InFlight and Layer.
	plan(path cc.Path) cc.Plan
}

type control struct {
	law    law
	want   unit.Rate // the most that the flow can use
	guard  guard
	slowed unit.Time // when a router last asked for less
	idle   bool      // the last round left some of the grant unused
}

func (c *control) Start(now unit.Time, path cc.Path) {
	c.guard, c.slowed = newGuard(now), now.Add(-drainRounds*path.RTT)
	c.set(path, initialGrant(path))
}

func initialGrant(path cc.Path) unit.Rate { return (initialPackets * path.Size).Per(path.RTT) }

func (c *control) OnReport(now unit.Time, path cc.Path, report cc.Report) {
	grant := c.law.grant(path)
	c.guard.onReport(now, path, report, load{sending: c.Plan(path).Rate, granted: grant, wanted: c.want, idle: c.idle})
	switch {
	case !report.Routed:
		c.set(path, c.guard.ceiling(path))
	case report.Feedback < 0:
		c.slowed = now
		c.set(path, grant+report.Feedback/c.letThrough(path))
	case c.holding(path), c.letThrough(path) < longQueue && now.Sub(c.slowed) < drainRounds*path.RTT:
		c.set(path, grant)
	default:
		c.set(path, grant+report.Feedback)
	}
}

// letThrough returns the part of a change in the grant that shows in the flow's rate.
// That is all of it, unless a long queue has the flow at its bound on bytes in flight.
// The grant must then fall by more than a router asks, for the rate to fall by as much.
func (c *control) letThrough(path cc.Path) unit.Rate {
	loop := path.RTT + path.Period
	if c.law.plan(path).InFlight >= c.law.grant(path).Over(loop) {
		return 1
	}
	return inFlightGain * unit.Rate(path.BaseRTT+path.Period) / unit.Rate(loop)
}

// holding reports whether the flow should take no increase. Routers that offer
// one to a flow in a bloated queue cannot see that queue, and would fill it
// however deep it is. Once the guard is awake, it sets the pace.
func (c *control) holding(path cc.Path) bool {
	return c.guard.window == 0 && c.guard.signs.bloated(path)
}

func (c *control) OnTimeout(now unit.Time, path cc.Path) {
	c.guard.onTimeout(now, path)
	c.set(path, c.law.grant(path)/2)
}

// OnRound gives up half of what went unused, since the routers have seen it
// unused and given it to others. It keeps what a new flow would start with.
func (c *control) OnRound(path cc.Path, used float64) {
	if c.idle = used < 1; c.idle {
		grant := c.law.grant(path)
		kept := max(unit.Rate(1+used)/2, min(initialGrant(path)/grant, 1))
		c.guard.shrink(path, float64(kept))
		c.set(path, grant*kept)
	}
}

func (c *control) Plan(path cc.Path) cc.Plan {
	plan := c.law.plan(path)
	// The laws' floors give way to the sender's own link, and to safety.
	limit := c.limit(path)
	plan.Rate = min(plan.Rate, limit)
	if !c.idle && !c.holding(path) {
		plan.Request = max(limit-c.law.grant(path), 0)
	}
	plan.Fallback, plan.Guarded = c.guard.fallback, !c.guard.fallback && c.guard.window != 0
	if plan.Fallback {
		plan.InFlight = windowInFlight(path, c.guard.ceiling(path))
	}
	return plan
}

func (c *control) set(path cc.Path, grant unit.Rate) {
	c.law.setGrant(path, min(grant, c.limit(path)))
}

func (c *control) limit(path cc.Path) unit.Rate { return min(c.want, c.guard.ceiling(path)) }
