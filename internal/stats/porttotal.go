package stats

import "maps"

// A PortTotal adds up consecutive samples of a port. The zero value is empty.
type PortTotal struct {
	sum                      Port
	seconds                  float64
	offered, sent, xcp       float64 // bits
	lengths, waits, xcpWaits Merger
}

// Add counts a sample. Its rates and distributions count with the given
// weight, from 0 to 1, and its counts in full.
func (t *PortTotal) Add(s *Port, weight float64) {
	if t.sum.Event == "" {
		t.sum.Period, t.sum.Dev = Period{Event: Interval, Start: s.Start}, s.Dev
	}
	sum := &t.sum
	sum.End = s.End
	sum.Packets += s.Packets
	sum.Bytes += s.Bytes
	sum.XCPPackets += s.XCPPackets
	sum.XCPBytes += s.XCPBytes
	sum.Marks += s.Marks
	sum.Late += s.Late
	for reason, n := range s.DropsByReason {
		sum.AddDrops(reason, n)
	}
	for reason, n := range s.Unparsed {
		count(&sum.Unparsed, reason, n)
	}
	sum.Controller = s.Controller

	seconds := (s.End - s.Start) * weight
	t.seconds += seconds
	t.offered += float64(s.Capacity) * seconds
	t.sent += float64(s.Rate) * seconds
	t.xcp += float64(s.XCPRate) * seconds
	t.xcpWaits.Add(&s.XCPDelay, weight)
	t.lengths.Add(&s.QueuePackets, weight)
	t.waits.Add(&s.QueueDelay, weight)
}

// Result returns the summary.
func (t *PortTotal) Result() Port {
	s := t.Interval()
	s.Event, s.QueuePackets.Histogram, s.QueueDelay.Histogram, s.XCPDelay.Histogram = Summary, nil, nil, nil
	return s
}

// Interval returns the samples as one, which can be added up in turn.
func (t *PortTotal) Interval() Port {
	s := t.sum
	s.DropsByReason, s.Unparsed = maps.Clone(s.DropsByReason), maps.Clone(s.Unparsed)
	s.XCPRate = Bps(Round(Fraction(t.xcp, t.seconds), 0))
	s.Capacity = Bps(Round(Fraction(t.offered, t.seconds), 0))
	s.Rate = Bps(Round(Fraction(t.sent, t.seconds), 0))
	s.Utilization = Fraction(t.sent, t.offered)
	s.QueuePackets, s.QueueDelay, s.XCPDelay = t.lengths.Result(), t.waits.Result(), t.xcpWaits.Result()
	return s
}
