// Package tfrc is RFC 5348, "TCP Friendly Rate Control (TFRC): Protocol Specification",
// whose section numbers the comments use. It leaves out the optional discounting of history.
//
// A note holds the sender's RTT. Advice holds the receive rate and the loss event rate.
package tfrc

import (
	"math"
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/internal/cc/friendly"
	"github.com/rplxcp/xcp/unit"
)

// longestSpacing is t_mbi.
const longestSpacing = 64 * time.Second

// A Sender is a cc.EndToEnd that paces at the rate which TCP would have.
type Sender struct {
	cc.Unrouted
	maxRate unit.Rate

	rate     unit.Rate // X
	loss     float64   // p
	received receiveRates
	doubled  unit.Time // tld
	overdue  unit.Time

	rtt            time.Duration // R
	root, rootMean float64       // of the last sample of that, and R_sqmean

	limited bool // the application did not use the rate
	idle    bool // nothing has been sent since the timer was set
}

// NewSender returns one that never exceeds maxRate.
func NewSender(maxRate unit.Rate) *Sender { return &Sender{maxRate: maxRate} }

// Start implements cc.Control. It is section 4.2, with the handshake's RTT.
func (s *Sender) Start(now unit.Time, path cc.Path) {
	s.rtt, s.root = path.RTT, math.Sqrt(path.RTT.Seconds())
	s.rate, s.rootMean, s.doubled, s.overdue = s.initialRate(path), s.root, now, now.Add(2*time.Second)
	s.received.reset(now, unit.Rate(math.Inf(1)))
}

func (s *Sender) initialRate(path cc.Path) unit.Rate {
	return min(4*path.Size, max(2*path.Size, 4380)).Per(s.rtt)
}

// Plan implements cc.Control. By section 4.5, it slows as the RTT rises above its mean.
func (s *Sender) Plan(path cc.Path) cc.Plan {
	rate := max(s.rate*unit.Rate(s.rootMean/s.root), path.Size.Per(longestSpacing))
	return cc.Plan{Rate: min(rate, s.maxRate), InFlight: cc.Unbounded}
}

// OnRound implements cc.Control.
func (s *Sender) OnRound(_ cc.Path, used float64) { s.limited = used < 1 }

// Note implements cc.EndToEnd.
func (s *Sender) Note(unit.Time, cc.Path) cc.Note {
	note := cc.Note{cc.TFRC}
	cc.PutTime(note[1:], s.rtt)
	s.idle = false
	return note
}

// OnAdvice implements cc.EndToEnd. It is section 4.3.
func (s *Sender) OnAdvice(now unit.Time, path cc.Path, advice cc.Advice, rtt time.Duration) {
	received, receivedOK := cc.Number(advice[:], cc.AnyRate)
	loss, lossOK := cc.Number(advice[4:], 1.0)
	if !receivedOK || !lossOK {
		return
	}
	rtt = min(max(rtt, cc.MinRTT), cc.MaxRTT)
	s.rtt += (rtt - s.rtt) / 10
	s.root = math.Sqrt(rtt.Seconds())
	s.rootMean += (s.root - s.rootMean) / 10

	headroom := unit.Rate(2)
	switch {
	case !s.limited:
		s.received.add(now, received, 2*s.rtt)
	case loss > s.loss:
		s.received.reset(now, max(s.received.finiteMax()/2, 0.85*received))
		headroom = 1
	default:
		s.received.reset(now, max(s.received.finiteMax(), received))
	}
	if s.loss = loss; loss > 0 {
		s.setRate(path, min(s.equation(path), headroom*s.received.max()))
	} else if now.Sub(s.doubled) >= s.rtt {
		s.setRate(path, max(min(2*s.rate, headroom*s.received.max()), s.initialRate(path)))
		s.doubled = now
	}
	s.await(now, path)
}

// Deadline implements cc.EndToEnd.
func (s *Sender) Deadline() unit.Time { return s.overdue }

// OnSilence implements cc.EndToEnd. It is section 4.4.
func (s *Sender) OnSilence(now unit.Time, path cc.Path) {
	switch received, initial := s.received.max(), s.initialRate(path); {
	case s.idle && (s.loss > 0 && received < initial || s.loss == 0 && s.rate < 2*initial):
	case s.loss == 0:
		s.setRate(path, s.rate/2)
	default:
		s.setRate(path, min(received, s.equation(path)/2))
		s.received.reset(now, s.rate/2)
	}
	s.await(now, path)
}

func (s *Sender) equation(path cc.Path) unit.Rate {
	return friendly.TCP{Size: path.Size, RTT: s.rtt, RTO: 4 * s.rtt}.Rate(s.loss)
}

func (s *Sender) setRate(path cc.Path, rate unit.Rate) {
	s.rate = max(min(rate, s.maxRate), path.Size.Per(longestSpacing))
}

func (s *Sender) await(now unit.Time, path cc.Path) {
	s.overdue, s.idle = now.Add(max(4*s.rtt, s.rate.TimeFor(2*path.Size))), true
}

// receiveRates is X_recv_set, newest first. Section 8.2.2 allows a limit of three.
type receiveRates [3]struct {
	at   unit.Time
	rate unit.Rate
}

func (r *receiveRates) reset(now unit.Time, rate unit.Rate) {
	*r = receiveRates{{now, rate}}
}

func (r *receiveRates) add(now unit.Time, rate unit.Rate, kept time.Duration) {
	*r = receiveRates{{now, rate}, r[0], r[1]}
	for i := range r {
		if now.Sub(r[i].at) > kept {
			r[i].rate = 0
		}
	}
}

func (r *receiveRates) max() unit.Rate { return max(r[0].rate, r[1].rate, r[2].rate) }

// finiteMax leaves out the infinite rate that the set starts with.
func (r *receiveRates) finiteMax() (most unit.Rate) {
	for _, item := range r {
		if item.rate <= cc.AnyRate {
			most = max(most, item.rate)
		}
	}
	return most
}
