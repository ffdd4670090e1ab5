package tfrc

import (
	"testing"
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/internal/proptest"
	"github.com/rplxcp/xcp/unit"
)

const rtt = 100 * time.Millisecond

var path = cc.Path{Size: 1000, RTT: rtt}

func TestSender(t *testing.T) {
	s, now := NewSender(unit.Gbit), unit.Time(0)
	advise := func(received unit.Rate, loss float64) {
		var advice cc.Advice
		cc.PutNumber(advice[:], received)
		cc.PutNumber(advice[4:], loss)
		now = now.Add(3 * rtt)
		s.OnAdvice(now, path, advice, rtt)
		s.Note(now, path)
	}
	s.Start(0, path)
	proptest.Near(t, "the initial rate", s.Plan(path).Rate, 40_000)
	advise(40_000, 0)
	proptest.Near(t, "slow start", s.Plan(path).Rate, 80_000)
	advise(50_000, 0)
	proptest.Near(t, "twice the receive rate", s.Plan(path).Rate, 100_000)
	advise(100_000, 0.01)
	proptest.Near(t, "the equation", s.Plan(path).Rate, 112332.23)
	proptest.Near(t, "the timer", s.Deadline().Sub(now), 4*rtt)
	s.OnSilence(s.Deadline(), path)
	proptest.Near(t, "after silence", s.Plan(path).Rate, 112332.23/2)

	advise(100_000, 0.01)
	s.OnRound(path, 0.1)
	advise(10_000, 0.01)
	proptest.Near(t, "limited by its data", s.Plan(path).Rate, 112332.23)
	advise(10_000, 0.02)
	proptest.Near(t, "and then a loss", s.Plan(path).Rate, 50_000)
}

func TestLossNeedsThreeLaterPackets(t *testing.T) {
	s := NewSender(unit.Gbit)
	s.Start(0, path)
	for _, c := range []struct {
		order  []int64
		events int64
	}{
		{[]int64{0, 2, 3, 1, 4, 5, 6}, 0},
		{[]int64{0, 2, 3}, 0},
		{[]int64{0, 2, 3, 4, 1}, 1},
		{[]int64{0, 2, 4, 6, 7, 8}, 1},
		{[]int64{0, 2, 3, 4, 20, 21, 22}, 2},
	} {
		var r Receiver
		var newest int64
		for _, n := range c.order {
			newest = max(newest, n)
			r.OnData(cc.Packet{Note: s.Note(0, path), Arrival: unit.Time(newest) * unit.Time(rtt/10), Size: 1000, Sequence: n})
		}
		if got := r.Tally().LossEvents; got != c.events {
			t.Errorf("%v has %d events, want %d", c.order, got, c.events)
		}
	}
}

func TestMarkIsReportedAtOnce(t *testing.T) {
	s, r := NewSender(unit.Gbit), new(Receiver)
	s.Start(0, path)
	r.OnData(cc.Packet{Note: s.Note(0, path), Size: 1000})
	r.Advise(0)
	proptest.Near(t, "the next report", r.Due(), unit.Time(rtt))
	r.OnData(cc.Packet{Note: s.Note(0, path), Arrival: 5, Size: 1000, Sequence: 1, Marked: true})
	proptest.Near(t, "after a mark", r.Due(), 5)
}
