package stats

import (
	"github.com/rplxcp/xcp/internal/transport"
	"github.com/rplxcp/xcp/unit"
)

// Traffic is what the samples of both ends of a flow have. Bytes and rates
// count whole IP packets.
type Traffic struct {
	Period
	Flow    int        `json:"flow"`
	Packets int64      `json:"packets"`
	Bytes   unit.Bytes `json:"bytes"`
	Rate    Bps        `json:"rate_bps"`
	Lost    int64      `json:"lost"`
	Layer   int        `json:"layer"` // zero if the flow has none
}

// Sent is a sample of a flow at its sender. What is not a count is as it stood
// at the end.
type Sent struct {
	Traffic
	Reserved     Bps    `json:"reserved_bps"`
	LayerChanges int64  `json:"layer_changes"`
	RTT          Millis `json:"rtt_ms"`
	Fallback     bool   `json:"fallback"` // no XCP router is on the path
}

// Received is a sample of a flow at its receiver.
type Received struct {
	Traffic
	Marked        int64  `json:"marked"`
	Delay         Millis `json:"delay_ms"` // one way, above the least seen
	Deviation     Millis `json:"rott_deviation_ms"`
	PeakDeviation Millis `json:"rott_deviation_max_ms"`

	// Of video: the frames sent, and those that will decode as they should.
	Frames int64 `json:"frames,omitempty"`
	Intact int64 `json:"frames_intact,omitempty"`
}

// A SendMeter turns a sender's running account into samples.
type SendMeter struct {
	Since unit.Time
	last  transport.SenderStats
}

// Sample describes the time from Since to now.
func (m *SendMeter) Sample(now unit.Time, s transport.SenderStats) Sent {
	sample := Sent{
		Traffic:      newTraffic(m.Since, now, s.Packets-m.last.Packets, s.Bytes-m.last.Bytes),
		Reserved:     BpsOf(s.Plan.Reserved),
		LayerChanges: s.LayerChanges - m.last.LayerChanges,
		RTT:          MillisOf(s.RTT),
		Fallback:     s.Plan.Fallback,
	}
	sample.Lost, sample.Layer = s.Lost-m.last.Lost, s.Layer
	m.Since, m.last = now, s
	return sample
}

// A ReceiveMeter turns a receiver's running account into samples.
type ReceiveMeter struct {
	Since unit.Time
	last  transport.FlowStats
}

// Sample describes the time from Since to now.
func (m *ReceiveMeter) Sample(now unit.Time, s transport.FlowStats) Received {
	sample := Received{
		Traffic:       newTraffic(m.Since, now, s.Packets-m.last.Packets, s.Bytes-m.last.Bytes),
		Marked:        s.Marked - m.last.Marked,
		Delay:         MillisOf(s.Delay),
		Deviation:     MillisOf(s.Deviation),
		PeakDeviation: MillisOf(s.PeakDeviation),
		Frames:        s.Frames - m.last.Frames,
		Intact:        s.Intact - m.last.Intact,
	}
	sample.Lost, sample.Layer = s.Lost-m.last.Lost, s.Layer
	m.Since, m.last = now, s
	return sample
}

func newTraffic(start, end unit.Time, packets int64, bytes unit.Bytes) Traffic {
	return Traffic{Period: newPeriod(Interval, start, end), Packets: packets, Bytes: bytes, Rate: rateOver(bytes, start, end)}
}
