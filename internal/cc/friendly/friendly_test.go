package friendly

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rplxcp/xcp/internal/proptest"
	"github.com/rplxcp/xcp/unit"
)

const ms = unit.Time(time.Millisecond)

var tcp = TCP{Size: 1000, RTT: 100 * time.Millisecond, RTO: 400 * time.Millisecond}

func TestEquation(t *testing.T) {
	proptest.Near(t, "the rate at 1%", tcp.Rate(0.01), 112332.23)
	if !math.IsInf(float64(tcp.Rate(0)), 1) {
		t.Errorf("without loss it is %v", tcp.Rate(0))
	}
	for _, p := range []float64{1e-9, 1e-4, 0.01, 0.5, 1} {
		proptest.Near(t, "its inverse", tcp.Loss(tcp.Rate(p)), p)
	}
}

func TestOpenIntervalCountsOnlyIfItLowersTheLoss(t *testing.T) {
	var h History
	for i, packets := range []int64{7, 100, 100, 140, 60, 100, 120, 80, 100, 10} { // oldest first
		at := unit.Time(i) * 1000 * ms
		h.Lose(Gap{Lost: 1, After: at, Before: at}, tcp, 1e5)
		h.Pass(packets - 1)
	}
	proptest.Near(t, "p with 10 open", h.Rate(), 6.0/592)
	h.Pass(390)
	proptest.Near(t, "p with 400 open", h.Rate(), 6.0/892)
}

func TestFirstIntervalFollowsFromTheReceiveRate(t *testing.T) {
	var h History
	if h.Pass(5000); h.Rate() != 0 {
		t.Errorf("before any loss, p is %g", h.Rate())
	}
	h.Lose(Gap{Lost: 3, After: 0, Before: 4 * ms}, tcp, 112332.23)
	proptest.Near(t, "p", h.Rate(), 0.01)
}

func TestGapEqualsItsLossesOneByOne(t *testing.T) {
	proptest.Check(t, func(t *rapid.T) {
		lost, step := rapid.Int64Range(1, 300).Draw(t, "lost"), unit.Time(rapid.IntRange(0, 150).Draw(t, "step"))*ms
		var whole, each History
		whole.Lose(Gap{Lost: lost, Before: step * unit.Time(lost+1)}, tcp, 1e5)
		for i := range unit.Time(lost) {
			each.Lose(Gap{Lost: 1, After: step * (i + 1), Before: step * (i + 1)}, tcp, 1e5)
		}
		if whole != each {
			t.Fatalf("got %+v, want %+v", whole, each)
		}
	})
}

func TestMeterFollowsAStep(t *testing.T) {
	var m Meter
	if m.Add(0, 1000, time.Second); m.Rate(time.Second) != 0 {
		t.Errorf("one packet has a rate of %v", m.Rate(time.Second))
	}
	now := unit.Time(0)
	for _, spacing := range []unit.Time{ms, 300 * ms, 10 * ms} {
		for end := now + 3000*ms; now < end; {
			now += spacing
			m.Add(now, 1000, time.Second)
		}
		proptest.Near(t, "the rate", m.Rate(time.Second), unit.Bytes(1000).Per(time.Duration(spacing)))
	}
}
