package stats

import (
	"time"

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
