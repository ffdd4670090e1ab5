package router

import (
	"context"
	"time"

	"github.com/rplxcp/xcp/dataplane"
	"github.com/rplxcp/xcp/internal/clock"
	"github.com/rplxcp/xcp/internal/stats"
	"github.com/rplxcp/xcp/queue"
	"github.com/rplxcp/xcp/unit"
)

// maxBackdate bounds how much earlier than its reading a packet is taken to have
// arrived.
const maxBackdate = 50 * time.Millisecond

// A loop moves packets between a device and a port, on one thread.
type loop struct {
	dev     string
	clock   clock.Clock
	device  dataplane.Device
	port    *stats.MeteredPort
	watcher Watcher
	ticker  stats.Ticker

	in, out queue.List
	late    int64
	total   stats.PortTotal
}

func newLoop(config Config, c clock.Clock, device dataplane.Device, watcher Watcher) (*loop, error) {
	now := c.Now()
	parts, err := config.Port.Build(now, config.Seed)
	if err != nil {
		return nil, err
	}
	return &loop{
		dev: config.Dev, clock: c, device: device, watcher: watcher,
		port: stats.NewMeteredPort(now, parts), ticker: stats.NewTicker(now, config.Interval),
	}, nil
}

func (l *loop) run(ctx context.Context) error {
	waiter, err := clock.NewWaiter(ctx, l.clock, l.device.FD())
	if err != nil {
		return err
	}
	defer waiter.Close()
	l.watcher.Ready()

	for due, more := unit.Never, false; !waiter.Ended(); {
		if !more {
			due = l.port.Deadline()
			waiter.Wait(min(due, l.ticker.Deadline()))
		}
		if more || waiter.Readable(0) {
			if more, err = l.device.Read(&l.in); err != nil {
				return err
			}
		}
		due = l.step(due)
		if err := l.device.Write(&l.out); err != nil {
			return err
		}
		l.tick()
	}
	return l.stop()
}

// step puts the packets just read through the port, and returns the time that
// it gave them.
//
// The kernel does not say when a packet came. If the loop is past the time at
// which it was due to wake, they may have waited since then, and are dated so.
// Otherwise the link would count as idle for the time that was overslept.
func (l *loop) step(due unit.Time) unit.Time {
	now := l.clock.Now()
	arrival := max(min(due, now), now.Add(-maxBackdate))
	for p := l.in.Pop(); p != nil; p = l.in.Pop() {
		p.Arrival = arrival
		l.port.Arrive(now, p)
		l.collect(now)
	}
	l.collect(l.clock.Now())
	if now.Sub(arrival) > stats.LateAfter {
		l.late += int64(l.out.Len())
	}
	return arrival
}

func (l *loop) collect(now unit.Time) {
	for p := l.port.Next(now); p != nil; p = l.port.Next(now) {
		l.out.Push(p)
	}
}

// tick takes one sample, however many ticks were missed.
func (l *loop) tick() {
	now, ticked := l.clock.Now(), false
	for _, due := l.ticker.Due(now); due; _, due = l.ticker.Due(now) {
		ticked = true
	}
	if ticked {
		l.watcher.Sample(l.sample(now))
	}
}

func (l *loop) sample(now unit.Time) *stats.Port {
	s, losses := l.port.Sample(now), l.device.TakeLosses()
	s.Dev, s.Late, l.late = l.dev, l.late, 0
	s.AddDrops(stats.DropOverrun, losses.Overrun)
	s.AddDrops(stats.DropFlushed, losses.Flushed)
	l.total.Add(&s, 1)
	return &s
}

// stop sends on all that the router holds, in order.
func (l *loop) stop() error {
	if err := l.device.Detach(); err != nil {
		return err
	}
	for more := true; more; {
		var err error
		if more, err = l.device.Read(&l.in); err != nil {
			return err
		}
		now := l.clock.Now()
		l.port.Flush(now, &l.out)
		for p := l.in.Pop(); p != nil; p = l.in.Pop() {
			p.Arrival = now
			l.port.Arrive(now, p)
			l.port.Flush(now, &l.out)
		}
		if err := l.device.Write(&l.out); err != nil {
			return err
		}
	}
	l.sample(l.clock.Now())
	return nil
}
