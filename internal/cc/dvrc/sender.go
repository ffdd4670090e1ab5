package dvrc

import (
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/unit"
)

// A Sender is a cc.EndToEnd that sends the layers which its receiver asks for.
type Sender struct {
	cc.Unrouted
	note    note
	level   int // K
	timer   timer
	overdue unit.Time
}

// NewSender returns one for some cumulative rates, lowest first. With halving, its
// receiver takes every loss for congestion, which is the paper's baseline.
func NewSender(layers []unit.Rate, halving bool) *Sender {
	s := &Sender{note: note{kind: cc.DVRC, rtt: 100 * time.Millisecond, dto: time.Second}, level: 1}
	if halving {
		s.note.kind = cc.DVRCHalving
	}
	s.SetLayers(layers)
	return s
}

// SetLayers takes new rates, as those of live video are measured. It keeps MaxLayers.
func (s *Sender) SetLayers(layers []unit.Rate) {
	s.note.count = copy(s.note.layers[:], layers)
	s.level = min(s.level, s.note.count)
}

// Start implements cc.Control.
func (s *Sender) Start(now unit.Time, _ cc.Path) { s.await(now) }

// Plan implements cc.Control.
func (s *Sender) Plan(cc.Path) cc.Plan {
	return cc.Plan{Rate: s.note.layers[s.level-1], Layer: s.level, InFlight: cc.Unbounded}
}

// Note implements cc.EndToEnd.
func (s *Sender) Note(unit.Time, cc.Path) cc.Note { return s.note.encode() }

// OnAdvice implements cc.EndToEnd.
func (s *Sender) OnAdvice(now unit.Time, _ cc.Path, advice cc.Advice, rtt time.Duration) {
	s.timer.add(min(max(rtt, cc.MinRTT), cc.MaxRTT))
	s.level, s.note.rtt, s.note.dto = min(max(int(advice[0]), 1), s.note.count), s.timer.rtt, s.timer.timeout()
	s.await(now)
}

// Deadline implements cc.EndToEnd.
func (s *Sender) Deadline() unit.Time { return s.overdue }

// OnSilence implements cc.EndToEnd.
func (s *Sender) OnSilence(now unit.Time, _ cc.Path) {
	s.level = max(s.level-1, 1)
	s.await(now)
}

func (s *Sender) await(now unit.Time) { s.overdue = now.Add(max(4*s.note.rtt, time.Second)) }

// A timer follows the RTT and its deviation.
type timer struct{ rtt, deviation time.Duration }

// add departs from eq. 4, whose deviation is of the smoothed RTT, and so ten times too small.
func (t *timer) add(sample time.Duration) {
	if t.rtt == 0 {
		*t = timer{sample, sample / 2}
		return
	}
	t.deviation += ((sample - t.rtt).Abs() - t.deviation) / 4
	t.rtt += (sample - t.rtt) / 10
}

// timeout returns DTO.
func (t *timer) timeout() time.Duration { return t.rtt + 4*t.deviation }
