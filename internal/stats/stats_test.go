package stats

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rplxcp/xcp/dataplane"
	"github.com/rplxcp/xcp/internal/proptest"
	"github.com/rplxcp/xcp/queue"
	"github.com/rplxcp/xcp/unit"
)

func TestMergedPercentilesAreWithinOnePercent(t *testing.T) {
	proptest.Check(t, func(t *rapid.T) {
		var all []int64
		var h Histogram
		var m Merger
		for _, values := range rapid.SliceOfN(rapid.SliceOfN(rapid.Int64Range(0, math.MaxUint32), 1, 50), 1, 4).Draw(t, "values") {
			for _, v := range values {
				h.Add(v, 1)
			}
			m.Add(new(h.Take(1)), 1)
			all = append(all, values...)
		}
		slices.Sort(all)
		got, median := m.Result(), float64(all[(len(all)-1)/2])
		if got.P50 > median || got.P50 < 0.99*median || got.Max != float64(all[len(all)-1]) {
			t.Fatalf("got %+v, want a median of %g", got, median)
		}
	})
}

func TestPortSample(t *testing.T) {
	const ms = unit.Time(time.Millisecond)
	m := NewMeteredPort(0, dataplane.Config{Link: queue.NewShaper(8 * unit.Mbit), Queue: queue.NewFIFO(queue.Limit{Packets: 3})})
	drain := func(now unit.Time) {
		for p := m.Next(now); p != nil; {
			p = m.Next(now)
		}
	}
	for range 5 {
		m.Arrive(0, &queue.Packet{Data: make([]byte, 1000)})
		drain(0)
	}
	for m.Deadline() != unit.Never {
		drain(m.Deadline())
	}
	// One left at once, one was dropped, and three waited 1, 2 and 3 ms.
	s := m.Sample(10 * ms)
	if s.Utilization != 0.4 || s.DropsByReason["overflow"] != 1 || s.Unparsed["bad_ip"] != 4 ||
		s.QueuePackets.Mean != 0.6 || s.QueuePackets.Max != 3 || s.QueuePackets.P50 != 0 || s.QueueDelay.Mean != 1.5 {
		t.Errorf("got %+v", s)
	}
	if s = m.Sample(20 * ms); s.Packets != 0 || s.QueuePackets.Max != 0 || s.Start != 0.01 {
		t.Errorf("then %+v", s)
	}
}

func TestTickerKeepsToItsGrid(t *testing.T) {
	for now, want := range map[unit.Time]unit.Time{-15: -10, -10: 0, 0: 10, 19: 20} {
		if ticker := NewTicker(now, 10); ticker.Deadline() != want {
			t.Errorf("from %d: got %d, want %d", now, ticker.Deadline(), want)
		}
	}
}
