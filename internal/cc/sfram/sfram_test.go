package sfram

import (
	"testing"
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/internal/cc/friendly"
	"github.com/rplxcp/xcp/internal/proptest"
	"github.com/rplxcp/xcp/unit"
)

const ms = time.Millisecond

// windowOf returns one of the cases of the paper's Table I.
func windowOf(losses string, recency, trend int) *window {
	w := &window{Weighting: Weighting{10, recency, trend}}
	for _, loss := range "111" + losses { // the first three fall out
		r := record{rtt: 40 * ms, rto: 250 * ms, packets: 10, bytes: 5000}
		if loss == '1' {
			r.rtt, r.signals = 50*ms, lost
		}
		w.push(r)
	}
	return w
}

func TestTableI(t *testing.T) {
	for losses, want := range map[string]struct {
		trend, p1, p2 float64
		rtt           time.Duration
		rate          unit.Rate
	}{
		"1010101010": {-1.0 / 5, 1.0 / 24, 1.0 / 28, 43816760, 43759.63},
		"1111100000": {-1, 1.0 / 40, 1.0 / 60, 40386450, 70765.01},
		"0000011111": {1, 1.0 / 10, 3.0 / 20, 49613550, 15634.07},
	} {
		t.Run(losses, func(t *testing.T) {
			w := windowOf(losses, 4, 1)
			proptest.Near(t, "p_w", w.trend(lost), want.trend)
			proptest.Near(t, "p", w.loss(lost), want.p1)
			proptest.Near(t, "p with m = 2", windowOf(losses, 4, 2).loss(lost), want.p2)
			proptest.Near(t, "RTT", w.tcp().RTT, want.rtt)
			proptest.Near(t, "T", nextRate(unit.Gbit, w.tcp(), w.loss(lost)), want.rate)

			w = windowOf(losses, 0, 0)
			proptest.Near(t, "unweighted p", w.loss(lost), 0.05)
			proptest.Near(t, "unweighted RTT", w.tcp().RTT, 45*ms)
			proptest.Near(t, "unweighted T", nextRate(unit.Gbit, w.tcp(), w.loss(lost)), 36333.17)
		})
	}
}

func TestPartlyFilledWindow(t *testing.T) {
	w := &window{Weighting: Default}
	for i, want := range []float64{0, -1, -1, -2.0 / 3} { // the first alone has a loss
		w.push(record{packets: 1, signals: signal(max(1-i, 0))})
		proptest.Near(t, "p_w", w.trend(lost), want)
	}
}

func TestGrowsByAPacketEachRTT(t *testing.T) {
	tcp := friendly.TCP{Size: 500, RTT: 100 * ms, RTO: 300 * ms}
	proptest.Near(t, "X without loss", nextRate(10000, tcp, 0), 15000)
	proptest.Near(t, "X with little", nextRate(10000, tcp, 1e-6), 15000)
	proptest.Near(t, "X with nothing else", nextRate(10000, tcp, 1), 500)
}

// exchange has a receiver send feedback at 1 s, which takes 50 ms. A packet leaves 30 ms
// later, and takes as long.
func exchange(p cc.Packet) (*Sender, *Receiver) {
	s, r, path := NewSender(unit.Gbit, Default), new(Receiver), cc.Path{Size: 500, RTT: 100 * ms}
	s.Start(0, path)
	r.OnData(cc.Packet{Note: s.Note(0, path), Arrival: unit.Time(1000 * ms), Size: 500})
	s.OnAdvice(unit.Time(1050*ms), path, r.Advise(unit.Time(1000*ms)), 0)
	p.Note, p.Arrival, p.Size = s.Note(unit.Time(1080*ms), path), unit.Time(1130*ms), 500
	r.OnData(p)
	s.OnAdvice(unit.Time(1180*ms), path, r.Advise(p.Arrival), 0)
	return s, r
}

func TestReceiverMeasuresTheRTT(t *testing.T) {
	s, r := exchange(cc.Packet{})
	if plan := s.Plan(cc.Path{Size: 500}); r.srtt != 100*ms || r.Due() != unit.Time(1230*ms) || plan.Rate != 15000 || plan.Seen.RTT != 100*ms {
		t.Errorf("SRTT is %v, feedback is due at %v, and the plan is %+v", r.srtt, r.Due(), plan)
	}
}

func TestMarksSlowTheFlowButOnlyLossesReachTheEncoder(t *testing.T) {
	for loss, p := range map[float64]cc.Packet{0: {Marked: true}, 0.5: {Missing: 1}} {
		s, _ := exchange(p)
		if plan := s.Plan(cc.Path{Size: 500}); plan.Rate != 500 || plan.Seen.Loss != loss {
			t.Errorf("after %+v the plan is %+v", p, plan)
		}
	}
}

func TestSenderHalvesInSilenceDownToAPacketASecond(t *testing.T) {
	s, path := NewSender(unit.Gbit, Default), cc.Path{Size: 500, RTT: 100 * ms}
	s.Start(0, path)
	for i, want := range []unit.Rate{10000, 5000, 2500, 1250, 625, 500, 500} {
		if got := s.Plan(path).Rate; got != want || s.Deadline() != unit.Time(2*time.Second)*unit.Time(i+1) {
			t.Errorf("after %d it sends %v until %v", i, got, s.Deadline())
		}
		s.OnSilence(s.Deadline(), path)
	}
}
