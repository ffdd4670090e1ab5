package sfram

import (
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/unit"
)

// A Sender is a cc.EndToEnd that paces at the rate which its receiver allows.
type Sender struct {
	cc.Unrouted
	maxRate        unit.Rate
	note           note
	latest         feedback
	heard, overdue unit.Time
}

// NewSender returns one that has its receiver use a weighting.
func NewSender(maxRate unit.Rate, weighting Weighting) *Sender {
	return &Sender{maxRate: maxRate, note: note{Weighting: weighting}}
}

// Start implements cc.Control.
func (s *Sender) Start(now unit.Time, path cc.Path) {
	s.latest.rate = firstRate(path.Size)
	s.await(now, path)
}

// Plan implements cc.Control.
func (s *Sender) Plan(path cc.Path) cc.Plan {
	return cc.Plan{Rate: min(max(s.latest.rate, slowest(path.Size)), s.maxRate), InFlight: cc.Unbounded, Seen: s.latest.seen}
}

// Note implements cc.EndToEnd.
func (s *Sender) Note(now unit.Time, _ cc.Path) cc.Note {
	s.note.held = now.Sub(s.heard)
	return s.note.encode()
}

// OnAdvice implements cc.EndToEnd.
func (s *Sender) OnAdvice(now unit.Time, path cc.Path, advice cc.Advice, _ time.Duration) {
	if f, ok := parseFeedback(&advice); ok {
		s.latest, s.heard, s.note.echoes, s.note.number = f, now, true, f.number
		s.await(now, path)
	}
}

// Deadline implements cc.EndToEnd.
func (s *Sender) Deadline() unit.Time { return s.overdue }

// OnSilence implements cc.EndToEnd.
func (s *Sender) OnSilence(now unit.Time, path cc.Path) {
	s.latest.rate = s.Plan(path).Rate / 2
	s.await(now, path)
}

func (s *Sender) await(now unit.Time, path cc.Path) {
	s.overdue = now.Add(max(4*path.RTT, 2*time.Second))
}
