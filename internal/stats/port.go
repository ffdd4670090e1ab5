package stats

import (
	"time"

	"github.com/rplxcp/xcp/dataplane"
	"github.com/rplxcp/xcp/header"
	"github.com/rplxcp/xcp/queue"
	"github.com/rplxcp/xcp/unit"
)

// Port is a sample of one outgoing interface. Bytes and rates include the
// link's framing.
type Port struct {
	Period
	Dev string `json:"dev"`

	Capacity    Bps        `json:"capacity_bps"`
	Rate        Bps        `json:"rate_bps"`
	Utilization float64    `json:"utilization"`
	Packets     int64      `json:"packets"`
	Bytes       unit.Bytes `json:"bytes"`
	XCPPackets  int64      `json:"xcp_packets"`
	Marks       int64      `json:"marks"`

	Drops         int64            `json:"drops"`
	DropsByReason map[string]int64 `json:"drops_by_reason,omitempty"`
	Unparsed      map[string]int64 `json:"unparsed,omitempty"` // forwarded as they came

	QueuePackets Distribution `json:"queue_packets"`  // over time
	QueueDelay   Distribution `json:"queue_delay_ms"` // over packets
	// Late counts the packets that a busy machine handled late.
	Late int64 `json:"late_packets"`

	// As the controller last computed them:
	Phi      Bps     `json:"phi_bps"`
	Reserved Bps     `json:"reserved_bps"`
	Control  Millis  `json:"control_interval_ms"`
	Flows    float64 `json:"flows"`
}

// The reasons for drops that happen outside a port's queue.
const (
	DropOverrun = "overrun" // the router did not read the packet in time
	DropFlushed = "flushed" // the kernel discarded it while the router held it
)

// LateAfter is how late a packet must be handled to count as late.
const LateAfter = 2 * time.Millisecond

// AddDrops counts n drops.
func (p *Port) AddDrops(reason string, n int64) {
	p.Drops += n
	count(&p.DropsByReason, reason, n)
}

func count(counts *map[string]int64, key string, n int64) {
	if n == 0 {
		return
	}
	if *counts == nil {
		*counts = map[string]int64{}
	}
	(*counts)[key] += n
}

// A MeteredPort is a port that measures what passes through it.
type MeteredPort struct {
	*dataplane.Port
	config dataplane.Config

	start   unit.Time
	counts  portCounts
	changed unit.Time // when the backlog last changed
	backlog int

	lengths, delays Histogram
}

type portCounts struct {
	packets, marks int64
	bytes          unit.Bytes
	drops          [queue.Early + 1]int64
	reasons        [header.BadLength + 1]int64
}

// NewMeteredPort returns an empty port.
func NewMeteredPort(now unit.Time, config dataplane.Config) *MeteredPort {
	return &MeteredPort{Port: dataplane.NewPort(now, config), config: config, start: now, changed: now}
}

// Next is Port.Next.
func (m *MeteredPort) Next(now unit.Time) *queue.Packet {
	p := m.Port.Next(now)
	if p == nil {
		m.hold(now)
		m.backlog, _ = m.Backlog()
	} else {
		m.count(now, p)
	}
	return p
}

// Flush is Port.Flush.
func (m *MeteredPort) Flush(now unit.Time, out *queue.List) {
	var flushed queue.List
	m.Port.Flush(now, &flushed)
	for p := flushed.Pop(); p != nil; p = flushed.Pop() {
		m.count(now, p)
		out.Push(p)
	}
}

func (m *MeteredPort) count(now unit.Time, p *queue.Packet) {
	if p.Drop != queue.NotDropped {
		m.counts.drops[p.Drop]++
		return
	}
	m.counts.packets++
	m.counts.bytes += p.Size
	m.counts.reasons[p.Reason]++
	if p.Marked {
		m.counts.marks++
	}
	m.delays.Add(now.Sub(p.Arrival).Microseconds(), 1)
}

// hold weighs the backlog by the time for which it has stood.
func (m *MeteredPort) hold(now unit.Time) {
	if now > m.changed {
		m.lengths.Add(int64(m.backlog), float64(now-m.changed)*1e-9)
		m.changed = now
	}
}

// Sample describes the time since the last sample.
func (m *MeteredPort) Sample(now unit.Time) Port {
	m.hold(now)
	s := Port{
		Period:       newPeriod(Interval, m.start, now),
		Capacity:     BpsOf(m.config.Link.Capacity(m.start, max(now, m.start+1))),
		Rate:         rateOver(m.counts.bytes, m.start, now),
		Packets:      m.counts.packets,
		Bytes:        m.counts.bytes,
		XCPPackets:   m.counts.reasons[header.Found],
		Marks:        m.counts.marks,
		QueuePackets: m.lengths.Take(1),
		QueueDelay:   m.delays.Take(1000),
	}
	s.Utilization = Fraction(s.Rate, s.Capacity)
	for reason, n := range m.counts.drops {
		s.AddDrops(queue.Drop(reason).String(), n)
	}
	for reason := header.Fragment; reason <= header.BadLength; reason++ {
		count(&s.Unparsed, reason.String(), m.counts.reasons[reason])
	}
	if c := m.config.Controller; c != nil {
		state := c.State()
		s.Phi, s.Reserved = BpsOf(state.Aggregate), BpsOf(state.Reserved)
		s.Control, s.Flows = MillisOf(state.Interval), Round(state.Flows, 2)
	}
	m.start, m.counts = now, portCounts{}
	return s
}
