package stats

// A PortTotal adds up consecutive samples of a port. The zero value is empty.
type PortTotal struct {
	sum            Port
	seconds        float64
	offered, sent  float64 // bits
	lengths, waits Merger
}

// Add counts a sample. Its rates and distributions count with the given
// weight, from 0 to 1, and its counts in full.
func (t *PortTotal) Add(s *Port, weight float64) {
	if t.sum.Event == "" {
		t.sum.Period, t.sum.Dev = Period{Event: Summary, Start: s.Start}, s.Dev
	}
	sum := &t.sum
	sum.End = s.End
	sum.Packets += s.Packets
	sum.Bytes += s.Bytes
	sum.XCPPackets += s.XCPPackets
	sum.Marks += s.Marks
	sum.Late += s.Late
	for reason, n := range s.DropsByReason {
		sum.AddDrops(reason, n)
	}
	for reason, n := range s.Unparsed {
		count(&sum.Unparsed, reason, n)
	}
	sum.Phi, sum.Reserved, sum.Control, sum.Flows = s.Phi, s.Reserved, s.Control, s.Flows

	seconds := (s.End - s.Start) * weight
	t.seconds += seconds
	t.offered += float64(s.Capacity) * seconds
	t.sent += float64(s.Rate) * seconds
	t.lengths.Add(&s.QueuePackets, weight)
	t.waits.Add(&s.QueueDelay, weight)
}

// Result returns the summary.
func (t *PortTotal) Result() Port {
	s := t.sum
	s.Capacity = Bps(Round(Fraction(t.offered, t.seconds), 0))
	s.Rate = Bps(Round(Fraction(t.sent, t.seconds), 0))
	s.Utilization = Fraction(t.sent, t.offered)
	s.QueuePackets, s.QueueDelay = t.lengths.Result(), t.waits.Result()
	return s
}
