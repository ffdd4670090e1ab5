package video

import (
	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/unit"
)

// A Player is a transport.Source that plays a clip in real time, from when its flow
// has connected.
type Player struct {
	sender
	clip *Clip
	loop bool

	started bool
	start   unit.Time
	next    int   // in the clip
	offset  int64 // the ticks of the rounds already played
}

// NewPlayer returns a player of the clip once, or with loop for ever.
func NewPlayer(clip *Clip, config Config, loop bool) *Player {
	p := &Player{clip: clip, loop: loop}
	p.init(config, clip.ladder, false, clip.Rates(config.Packing))
	return p
}

func (p *Player) frameDue() unit.Time {
	if p.next == len(p.clip.frames) {
		return unit.Never
	}
	f := &p.clip.frames[p.next]
	return p.start.Add(f.Timebase.Duration(p.offset + f.PTS))
}

// Deadline implements transport.Source.
func (p *Player) Deadline() unit.Time { return min(p.deadline(), p.frameDue()) }

// Next implements transport.Source.
func (p *Player) Next(now unit.Time, plan *cc.Plan, room []byte) int {
	if p.follow(now, plan, room); !p.started {
		p.started, p.start = true, now
	}
	for now >= p.frameDue() {
		p.playInstant(now)
	}
	return p.pop(now, room)
}

// playInstant pushes the frames of one time. The granted rung's go first, so that if
// it takes over, the old rung's picture is not sent as well.
func (p *Player) playInstant(now unit.Time) {
	frames, first := p.clip.frames, p.next
	for p.next < len(frames) && frames[p.next].PTS == frames[first].PTS {
		p.next++
	}
	for _, granted := range [...]bool{true, false} {
		for _, f := range frames[first:p.next] {
			if f.PTS += p.offset; (f.Rung == p.top) == granted {
				p.push(now, &f)
			}
		}
	}
	if p.next == len(frames) && p.loop {
		p.next, p.offset = 0, p.offset+p.clip.ticks
	}
}

// Finished implements transport.Source.
func (p *Player) Finished() bool { return p.Deadline() == unit.Never }
