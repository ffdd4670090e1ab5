package whalm

import (
	"math"
	"time"

	"github.com/rplxcp/xcp/unit"
)

const (
	// MaxLayers is the most of a session.
	MaxLayers = 8
	// MaxGroup is the largest group that is believed.
	MaxGroup = 10_000_000

	// ReportSize is that of a report's IPv4 packet.
	ReportSize unit.Bytes = 64
	// Budget is the rate that all reports are to take.
	Budget = 20 * unit.Kbit

	// MinPeriod is the shortest T.
	MinPeriod = 2 * time.Second
	// MaxPeriod is the longest, and always HALM's.
	MaxPeriod = 15 * time.Second

	// A sample is to give the mean index within precision, 95 times in 100.
	confidence, precision = 1.96, 0.05
	leastSample           = 30
)

// Config describes a session.
type Config struct {
	Layers []unit.Rate // cumulative, to start with; there are never more than these
	Rates  []unit.Rate // the rising rates that a layer may take
	Group  int         // about how many receivers there are; zero has all report at first
	// HALM is the baseline of Liu, Li and Zhang: a long, fixed period, and receivers that
	// take every loss for congestion.
	HALM bool
}

// A Planner is the sender's side: it fits the layers and the timer to each period's reports.
type Planner struct {
	config  Config
	reports *Reports
	earlier Timer   // of the period before
	counted float64 // the receivers that this period's reports stand for

	Layers []unit.Rate
	Timer  Timer
	Group  float64 // N, as estimated
	Wanted float64 // the reports that the timer should bring
}

// NewPlanner returns one in its first period.
func NewPlanner(config Config) *Planner {
	p := &Planner{config: config, reports: NewReports(config.Rates), Layers: config.Layers, Group: float64(max(config.Group, 1))}
	p.aim(0)
	return p
}

// Report takes a receiver's rate, which is not negative, if the time that it drew is in the
// window. One that is late is of the period before. It counts too, or the receivers behind a
// full link, who most need to be heard, would be the ones left out.
func (p *Planner) Report(rate unit.Rate, drawn time.Duration, late bool) (taken bool) {
	timer := p.Timer
	if late {
		timer = p.earlier
	}
	if timer.Period == 0 || drawn > timer.Window {
		return false
	}
	p.reports.Add(min(rate, p.config.Rates[len(p.config.Rates)-1]))
	p.counted += 1 / timer.sampled() // eq. 10, with m = 0
	return true
}

// EndPeriod starts the next, and returns how many reports the last brought.
func (p *Planner) EndPeriod() (reports int) {
	var deviation float64
	if reports = p.reports.count; reports == 0 {
		p.Group = max(p.Group/2, 1)
	} else {
		p.Layers = p.reports.Best(len(p.config.Layers))
		p.Group = min(p.counted, MaxGroup)
		_, deviation = p.reports.Indices(p.Layers)
	}
	p.reports.Reset()
	p.earlier, p.counted = p.Timer, 0
	p.aim(deviation)
	return reports
}

// aim sets the timer, given the standard deviation of the receivers' indices.
func (p *Planner) aim(deviation float64) {
	wanted := sampleSize(deviation, p.Group)
	period := min(max(Budget.TimeFor(unit.Bytes(wanted)*ReportSize), MinPeriod), MaxPeriod)
	if p.config.HALM {
		period = MaxPeriod
	}
	p.Timer, p.Wanted = newTimer(p.Group, wanted, period), min(wanted, p.Group)
}

func sampleSize(deviation, group float64) float64 {
	root := confidence * deviation / precision
	unlimited := root * root
	return max(math.Ceil(unlimited/(1+unlimited/group)), leastSample)
}
