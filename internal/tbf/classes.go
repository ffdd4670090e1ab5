package tbf

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/rplxcp/xcp/unit"
)

// With Split, the TBF holds an HTB, which only orders the packets. A class that is
// within its part of the link goes before one that is not, and otherwise the other
// traffic goes first, so that a lone packet need not wait for XCP's queue to empty.
//
//	5843: tbf ─ 5844: htb ─ :1 ┬ :2 ─ 5845: fifo    XCP
//	                           └ :3 ─ 5846: fifo    all else
const (
	topClass = childHandle | 1
	// XCPClass is the priority that puts a packet in XCP's queue.
	XCPClass    = childHandle | 2
	otherClass  = childHandle | 3
	xcpHandle   = 0x5845_0000
	otherHandle = 0x5846_0000

	// How many frames may pass at once within a class's part.
	xcpBurst, otherBurst = 8, 1
)

func (s *Shaper) addClasses() error {
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_HTB_INIT, (&nl.TcHtbGlob{Version: 3, Rate2Quantum: 10, Defcls: otherClass & 0xffff}).Serialize())
	options.AddRtAttr(nl.TCA_HTB_DIRECT_QLEN, nl.Uint32Attr(1000)) // until the classes are there
	if err := s.send(unix.RTM_NEWQDISC, create, childHandle, rootHandle|1, "htb", options); err != nil {
		return fmt.Errorf("adding an HTB qdisc (without sch_htb, use --classes single): %w", err)
	}
	return errors.Join(
		s.setClass(topClass, peakRate),
		s.setClass(XCPClass, peakRate),
		s.setClass(otherClass, peakRate),
	)
}

// SetGuarantee sets XCP's part of the link, from 0 to 1. A change of under 1% is not
// worth the kernel's lock.
func (s *Shaper) SetGuarantee(part float64) error {
	rate := unit.Rate(part) * s.config.Rate
	if math.Abs(float64(rate-s.guarantee)) < 0.01*float64(rate) {
		return nil
	}
	s.guarantee = rate
	if err := errors.Join(s.setClass(XCPClass, max(rate, 1)), s.setClass(otherClass, max(s.config.Rate-rate, 1))); err != nil {
		return fmt.Errorf("changing XCP's share of %s: %w", s.dev.Name, err)
	}
	return nil
}

func (s *Shaper) setClass(class uint32, rate unit.Rate) error {
	const tick = 64 * time.Nanosecond
	ticks := func(d time.Duration) uint32 { return uint32(min(max(d/tick, 1), math.MaxUint32)) }
	parent, priority, burst := uint32(topClass), uint32(0), rate.TimeFor(otherBurst*s.frame())
	switch class {
	case topClass:
		parent, burst = childHandle, burstTime
	case XCPClass:
		priority, burst = 1, max(rate.TimeFor(xcpBurst*s.frame()), burstTime)
	}
	parameters := nl.TcHtbCopt{
		Rate: s.rateSpec(rate), Ceil: s.rateSpec(peakRate), Prio: priority, Quantum: uint32(s.frame()),
		Buffer: ticks(burst), Cbuffer: ticks(burstTime),
	}
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_HTB_PARMS, parameters.Serialize())
	options.AddRtAttr(nl.TCA_HTB_RATE64, nl.Uint64Attr(uint64(rate)))
	options.AddRtAttr(nl.TCA_HTB_CEIL64, nl.Uint64Attr(peakRate))
	return s.send(unix.RTM_NEWTCLASS, unix.NLM_F_CREATE, class, parent, "htb", options)
}
