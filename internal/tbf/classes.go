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

// With Split, the TBF holds an HTB, which only orders the packets:
//
//	5843: tbf ─ 5844: htb ─ :1 ┬ :2 ─ 5845: fifo    XCP: first up to its guarantee, then last
//	                           └ :3 ─ 5846: fifo    all else
const (
	topClass = childHandle | 1
	// XCPClass is the priority that puts a packet in XCP's queue.
	XCPClass    = childHandle | 2
	otherClass  = childHandle | 3
	xcpHandle   = 0x5845_0000
	otherHandle = 0x5846_0000

	// xcpBurst is how many frames may pass at once within the guarantee.
	xcpBurst = 8
)

func (s *Shaper) addClasses() error {
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_HTB_INIT, (&nl.TcHtbGlob{Version: 3, Rate2Quantum: 10, Defcls: otherClass & 0xffff}).Serialize())
	options.AddRtAttr(nl.TCA_HTB_DIRECT_QLEN, nl.Uint32Attr(1000)) // until the classes are there
	if err := s.send(unix.RTM_NEWQDISC, create, childHandle, rootHandle|1, "htb", options); err != nil {
		return fmt.Errorf("adding an HTB qdisc (without sch_htb, use --classes single): %w", err)
	}
	return errors.Join(
		s.setClass(topClass, childHandle, 0, peakRate),
		s.setClass(XCPClass, topClass, 0, peakRate),
		s.setClass(otherClass, topClass, 1, peakRate),
	)
}

// SetGuarantee sets the rate up to which XCP's queue goes first. A change of under
// 1% is not worth the kernel's lock.
func (s *Shaper) SetGuarantee(rate unit.Rate) error {
	if math.Abs(float64(rate-s.guarantee)) < 0.01*float64(rate) {
		return nil
	}
	s.guarantee = rate
	if err := s.setClass(XCPClass, topClass, 0, max(rate, 1)); err != nil {
		return fmt.Errorf("changing XCP's share of %s: %w", s.dev.Name, err)
	}
	return nil
}

func (s *Shaper) setClass(class, parent, priority uint32, rate unit.Rate) error {
	const tick = 64 * time.Nanosecond
	ticks := func(d time.Duration) uint32 { return uint32(min(max(d, burstTime)/tick, math.MaxUint32)) }
	parameters := nl.TcHtbCopt{
		Rate: s.rateSpec(rate), Ceil: s.rateSpec(peakRate), Prio: priority, Quantum: uint32(s.frame()),
		Buffer: ticks(rate.TimeFor(xcpBurst * s.frame())), Cbuffer: ticks(burstTime),
	}
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_HTB_PARMS, parameters.Serialize())
	options.AddRtAttr(nl.TCA_HTB_RATE64, nl.Uint64Attr(uint64(rate)))
	options.AddRtAttr(nl.TCA_HTB_CEIL64, nl.Uint64Attr(peakRate))
	return s.send(unix.RTM_NEWTCLASS, unix.NLM_F_CREATE, class, parent, "htb", options)
}
