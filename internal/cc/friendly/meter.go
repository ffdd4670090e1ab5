package friendly

import (
	"time"

	"github.com/rplxcp/xcp/unit"
)

// marks is how many points a Meter keeps. They cover twice its window.
const marks = 32

// A Meter measures the rate of arrivals over a sliding window, in fixed memory. The zero
// value is ready.
type Meter struct {
	latest mark
	marks  [marks]mark
	count  int
}

// A mark is the bytes that had come by a time.
type mark struct {
	at    unit.Time
	bytes unit.Bytes
}

// Add counts a packet, given about the window that Rate will be asked for.
func (m *Meter) Add(at unit.Time, size unit.Bytes, window time.Duration) {
	m.latest = mark{at, m.latest.bytes + size}
	if m.count == 0 || at.Sub(m.back(0).at) >= 2*window/marks {
		m.marks[m.count%marks] = m.latest
		m.count++
	}
}

func (m *Meter) back(n int) mark { return m.marks[(m.count-1-n)%marks] }

// Rate returns that of the window which ends with the last packet, or of as much of it
// as has been seen. Bytes count as coming evenly between packets, so a window that holds
// few is not misled. It is zero until there have been two.
func (m *Meter) Rate(window time.Duration) unit.Rate {
	from, later := m.latest.at.Add(-window), m.latest
	for n := range min(m.count, marks) {
		earlier := m.back(n)
		if earlier.at <= from {
			inside := float64(later.at.Sub(from)) / float64(later.at.Sub(earlier.at))
			return (m.latest.bytes - later.bytes).Per(window) + unit.Rate(inside)*(later.bytes-earlier.bytes).Per(window)
		}
		later = earlier
	}
	if later.at >= m.latest.at {
		return 0
	}
	return (m.latest.bytes - later.bytes).Per(m.latest.at.Sub(later.at))
}
