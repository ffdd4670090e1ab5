package xcp

import (
	"math"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/unit"
)

const (
	// minGuardPackets is the smallest window, as in TCP.
	minGuardPackets = 2
	// routedGrowth is the part by which a large window grows each RTT while
	// routers vouch for the path. Reno's one packet would take minutes to undo
	// a single false alarm on a fast link.
	routedGrowth = 0.02
)

// A guard is a TCP-like window that caps the grant. Where no router marks the
// path, it is the whole control: slow start, then additive increase and
// multiplicative decrease. Where one does, the guard sleeps until signs of
// congestion show that the bottleneck is somewhere else.
type guard struct {
	window    float64 // in bytes; zero while asleep
	fallback  bool    // the last report came by a path without routers
	slowStart bool
	backedOff unit.Time // signs in packets sent before this are already answered
	signs     signs
}

// load is what the flow is doing.
type load struct {
	sending, granted, wanted unit.Rate
	idle                     bool
}

func newGuard(now unit.Time) guard {
	return guard{slowStart: true, backedOff: now, signs: signs{last: now}}
}

func (g *guard) ceiling(path cc.Path) unit.Rate {
	if g.window == 0 {
		return unit.Rate(math.Inf(1))
	}
	return unit.Rate(g.window / path.RTT.Seconds())
}

func (g *guard) onReport(now unit.Time, path cc.Path, report cc.Report, flow load) {
	g.signs.observe(now, path, report)
	switch {
	case !report.Routed && g.window == 0:
		g.setWindow(path, flow.granted)
	case report.Routed && g.fallback:
		g.window = 0
	}
	g.fallback = !report.Routed
	g.slowStart = g.slowStart && g.fallback && !g.signs.queueing(path)

	ceiling := g.ceiling(path)
	switch {
	case report.Since < g.backedOff:
	case g.signs.congested(path, report, flow.sending) || g.window == 0 && g.signs.neglected(path):
		g.slowStart, g.backedOff = false, now
		g.setWindow(path, flow.sending/2)
	case g.window == 0:
	case report.Routed && (ceiling >= flow.wanted || ceiling > 2*flow.granted && report.Feedback < 0):
		g.window = 0 // the flow itself, or a router, is the limit again
	case !flow.idle && ceiling < min(flow.wanted, 4*flow.granted):
		g.grow(path, report)
	}
}

func (g *guard) grow(path cc.Path, report cc.Report) {
	size := float64(path.Size)
	gain := size / g.window // for each byte delivered: a packet an RTT
	switch {
	case g.slowStart:
		gain = 1
	case report.Routed:
		gain = max(gain, routedGrowth)
	}
	g.window += gain * float64(report.Received) * size
}

func (g *guard) onTimeout(now unit.Time, path cc.Path) {
	g.slowStart, g.backedOff = false, now
	g.shrink(path, 0.5)
}

func (g *guard) shrink(path cc.Path, kept float64) {
	if g.window != 0 {
		g.setWindow(path, g.ceiling(path)*unit.Rate(kept))
	}
}

func (g *guard) setWindow(path cc.Path, rate unit.Rate) {
	// On a LAN, two packets in each floored RTT could still flood a slow link.
	least := (minGuardPackets * path.Size).Per(max(path.RTT, slowestSpacing))
	g.window = float64(max(rate, least)) * path.RTT.Seconds()
}
