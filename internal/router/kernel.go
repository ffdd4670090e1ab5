package router

import (
	"context"
	"errors"
	"time"

	"github.com/rplxcp/xcp/control"
	"github.com/rplxcp/xcp/header"
	"github.com/rplxcp/xcp/internal/bpf"
	"github.com/rplxcp/xcp/internal/clock"
	"github.com/rplxcp/xcp/internal/iface"
	"github.com/rplxcp/xcp/internal/link"
	"github.com/rplxcp/xcp/internal/notation"
	"github.com/rplxcp/xcp/internal/stats"
	"github.com/rplxcp/xcp/internal/tbf"
	"github.com/rplxcp/xcp/unit"
)

const (
	// The kernel's queue can only be polled. This is how often, while packets flow
	// and figures are wanted, and otherwise.
	busyPoll = 5 * time.Millisecond
	idlePoll = time.Second
	// drainLimit bounds the wait for the queue to empty as the router stops.
	drainLimit = time.Second
)

// A supervisor runs the controller for a port whose packets stay in the kernel.
type supervisor struct {
	*sampler
	schedule   link.Schedule
	program    *bpf.Attached
	shaper     *tbf.Shaper
	controller *control.XCP // nil for a plain FIFO
	meter      *stats.PortMeter
	updated    unit.Time
}

func supervise(ctx context.Context, config Config, s *sampler) (err error) {
	dev, err := iface.Lookup(config.Dev)
	if err != nil {
		return err
	}
	now, port := s.clock.Now(), &config.Port
	parts, err := port.Build(now, config.Seed)
	if err != nil {
		return err
	}
	v := &supervisor{sampler: s, controller: parts.Controller, meter: stats.NewPortMeter(now, parts), updated: now}
	v.schedule, _ = port.Capacity.(link.Schedule) // Check has refused a trace

	program := bpf.Config{LinkHeader: dev.Header, Overhead: port.Overhead, UDPPort: parts.UDPPort}
	if v.controller != nil {
		program.Tag = link.TagFor(config.Seed)
	}
	if v.program, err = bpf.Attach(dev, program); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, v.program.Close()) }()
	rate, _ := v.schedule.At(now)
	if v.shaper, err = tbf.Install(dev, tbf.Config{Rate: rate, Limit: port.EffectiveLimit(), Overhead: port.Overhead}); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, v.shaper.Close()) }()
	if err := v.publish(); err != nil {
		return err
	}
	return v.run(ctx)
}

func (v *supervisor) run(ctx context.Context) error {
	waiter, err := clock.NewWaiter(ctx, v.clock)
	if err != nil {
		return err
	}
	defer waiter.Close()
	v.watcher.Ready()
	for !waiter.Ended() {
		now := v.clock.Now()
		rate, deadline := v.schedule.At(now)
		if err := v.shaper.SetRate(rate); err != nil {
			return err
		}
		queue, err := v.poll(now)
		if err != nil {
			return err
		}
		if c := v.controller; c != nil {
			if now >= c.Deadline() {
				c.Update(now, v.schedule.Mean(v.updated, now), queue.WaitingBytes)
				v.updated, err = now, v.publish()
			}
			deadline = min(deadline, c.Deadline())
		}
		if err != nil {
			return err
		}
		if v.due(now) {
			v.watcher.Sample(v.record(new(v.meter.Sample(now))))
		}
		if queue.Packets > 0 && v.ticker.Deadline() != unit.Never {
			deadline = min(deadline, now.Add(busyPoll))
		}
		waiter.Wait(min(deadline, v.ticker.Deadline(), now.Add(idlePoll)))
	}
	return v.stop(waiter)
}

func (v *supervisor) publish() error {
	if v.controller == nil {
		return nil
	}
	return v.program.Publish(v.controller.Terms())
}

// poll brings the controller and the meter up to date with the kernel.
func (v *supervisor) poll(now unit.Time) (tbf.Reading, error) {
	arrivals, err := v.program.Take()
	if err != nil {
		return tbf.Reading{}, err
	}
	queue, err := v.shaper.Read()
	if err != nil {
		return queue, err
	}
	if v.controller != nil {
		v.controller.Add(arrivals.Sums)
	}
	for reason, n := range arrivals.Reasons {
		v.meter.AddParsed(header.Reason(reason), n)
	}
	rate, _ := v.schedule.At(now)
	v.meter.AddPoll(now, stats.Poll{
		Packets: queue.Packets, Bytes: queue.Bytes, Drops: queue.Drops,
		Waiting: queue.Waiting, Delay: rate.TimeFor(queue.WaitingBytes),
	})
	return queue, nil
}

// stop opens the shaper wide, so that removing it drops nothing.
func (v *supervisor) stop(waiter *clock.Waiter) error {
	if err := v.shaper.SetRate(notation.MaxRate); err != nil {
		return err
	}
	for end := v.clock.Now().Add(drainLimit); ; {
		now := v.clock.Now()
		if queue, err := v.poll(now); err != nil || queue.Waiting == 0 || now > end {
			v.record(new(v.meter.Sample(now)))
			return err
		}
		waiter.Wait(now.Add(time.Millisecond))
	}
}
