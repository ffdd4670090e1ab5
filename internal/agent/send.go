// Package agent drives senders and a receiver on real sockets, and prints their
// figures in the manner of iperf3.
package agent

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rplxcp/xcp/internal/clock"
	"github.com/rplxcp/xcp/internal/printer"
	"github.com/rplxcp/xcp/internal/scheme"
	"github.com/rplxcp/xcp/internal/stats"
	"github.com/rplxcp/xcp/internal/transport"
	"github.com/rplxcp/xcp/internal/udpio"
	"github.com/rplxcp/xcp/internal/wire"
	"github.com/rplxcp/xcp/unit"
)

const (
	// refusalGrace lets a receiver that was started a moment ago come up.
	refusalGrace = time.Second
	// maxRun is the most datagrams that one flow sends before the others, and
	// its own reports, have a turn.
	maxRun = 64
)

// Output says when and where an agent prints.
type Output struct {
	Epoch    time.Time
	Interval time.Duration
	Out      *printer.Printer
	Log      *slog.Logger
}

// SendConfig describes parallel flows to one receiver.
type SendConfig struct {
	Output
	Peer      netip.AddrPort
	Flows     int
	Settings  scheme.Settings
	Timetable transport.Timetable
}

type sendLoop struct {
	SendConfig
	clock   clock.Clock
	ticker  stats.Ticker
	flows   []*sendFlow
	display sendDisplay
}

type sendFlow struct {
	*transport.Filler
	number  int
	socket  *udpio.Socket
	size    unit.Bytes
	meter   stats.SendMeter
	trouble unix.Errno // the socket's last

	saidFallback, saidGuarded bool
}

// Send runs flows until their timetable or ctx ends, and prints their figures.
func Send(ctx context.Context, config SendConfig) error {
	l := &sendLoop{SendConfig: config, clock: clock.New(config.Epoch)}
	l.display = sendDisplay{out: l.Out, layered: l.Settings.CC == scheme.RPL}
	if late := l.clock.Now(); !config.Epoch.IsZero() && late >= l.Timetable.Stop {
		return errors.New("the flow's time has already passed: check --epoch")
	} else if !config.Epoch.IsZero() {
		l.Timetable.Start = max(l.Timetable.Start, late)
	}
	l.ticker = stats.NewTicker(l.Timetable.Start, l.Interval)

	var fds []int
	for i := range config.Flows {
		f, err := l.newFlow(i + 1)
		if err != nil {
			return err
		}
		defer f.socket.Close()
		l.flows, fds = append(l.flows, f), append(fds, f.socket.FD())
	}
	waiter, err := clock.NewWaiter(ctx, l.clock, fds...)
	if err != nil {
		return err
	}
	defer waiter.Close()
	l.display.start(&l.SendConfig)
	return l.run(waiter)
}

func (l *sendLoop) newFlow(number int) (*sendFlow, error) {
	envelope := transport.Envelope(l.Peer.Addr().Is4())
	socket, err := udpio.Dial(l.Peer, udpio.Options{Read: wire.MaxControlLen, Write: int(l.Settings.Size), ECN: true, Offload: true})
	if err != nil {
		return nil, err
	}
	var nonce [8]byte
	_, _ = rand.Read(nonce[:]) // never fails
	f := &sendFlow{
		Filler: transport.NewFiller(l.Timetable, l.Settings.Sender(envelope, wire.ID(binary.BigEndian.Uint64(nonce[:])))),
		number: number, socket: socket, size: l.Settings.Size, meter: stats.SendMeter{Since: l.Timetable.Start},
	}
	l.fit(f)
	return f, nil
}

func (l *sendLoop) run(waiter *clock.Waiter) error {
	var failure error
	for running := true; running; {
		now := l.clock.Now()
		if (waiter.Ended() || failure != nil) && now < l.Timetable.Stop {
			l.Timetable.Stop = now
			for _, f := range l.flows {
				f.Close(now)
			}
		}
		for tick, due := l.ticker.Due(now); due && tick < l.Timetable.Stop; tick, due = l.ticker.Due(now) {
			l.sample(tick)
		}
		deadline := l.ticker.Deadline()
		running = false
		for i, f := range l.flows {
			finished, err := l.step(f, waiter.Readable(i))
			if err != nil && failure == nil {
				failure, deadline = err, now
			}
			running, deadline = running || !finished, min(deadline, f.Deadline())
		}
		if running {
			waiter.Wait(deadline)
		}
	}
	l.finish()
	return failure
}

// step reads a flow's reports, and sends what is due.
func (l *sendLoop) step(f *sendFlow, readable bool) (finished bool, err error) {
	var arrived []udpio.Datagram
	if readable {
		arrived = f.socket.Read()
	}
	now := l.clock.Now()
	for i := range arrived {
		f.Receive(now, arrived[i].Data)
	}
	for range maxRun {
		datagram := f.Next(now, f.socket.Buffer())
		if datagram == nil {
			break
		}
		f.socket.Queue(datagram)
	}
	f.socket.Flush()
	l.onTrouble(now, f, f.socket.TakeTrouble())
	if len(arrived) > 0 {
		l.explain(f)
	}
	if finished, err = f.Finished(); err != nil {
		err = l.explainFailure(f, err)
	}
	return finished, err
}

func (l *sendLoop) onTrouble(now unit.Time, f *sendFlow, trouble unix.Errno) {
	switch {
	case trouble == 0:
	case trouble == unix.EMSGSIZE:
		l.fit(f)
	case trouble == unix.ECONNREFUSED && !f.Connected() && now.Sub(l.Timetable.Start) >= refusalGrace:
		f.Close(now)
		fallthrough
	default:
		f.trouble = trouble
	}
}

// fit shrinks a flow's packets to the path's MTU.
func (l *sendLoop) fit(f *sendFlow) {
	mtu, err := f.socket.MTU()
	if mtu = max(mtu, scheme.MinSize); err == nil && mtu < f.size {
		f.size = mtu
		f.Shrink(mtu)
		l.Out.Do(func() { l.Log.Warn("shrinking packets to the path's MTU", "flow", f.number, "size", mtu) })
	}
}

// explain says, once, that a flow is not being led by routers.
func (l *sendLoop) explain(f *sendFlow) {
	switch plan := f.Stats().Plan; {
	case plan.Fallback && !f.saidFallback:
		f.saidFallback = true
		l.warn(f, "no XCP router on the path: falling back to TCP-friendly control")
	case plan.Guarded && !f.saidGuarded:
		f.saidGuarded = true
		l.warn(f, "congestion that no XCP router controls: backing off as TCP would")
	}
}

func (l *sendLoop) warn(f *sendFlow, message string) {
	l.Out.Do(func() { l.Log.Warn(message, "flow", f.number) })
}

func (l *sendLoop) explainFailure(f *sendFlow, err error) error {
	switch {
	case !errors.Is(err, transport.ErrNoAnswer):
		return fmt.Errorf("%v: %w", l.Peer, err)
	case f.trouble == unix.ECONNREFUSED:
		return fmt.Errorf(`nothing listens on %v: start "xcphost recv" there`, l.Peer)
	case f.trouble != 0:
		return fmt.Errorf("%v: %w: %w", l.Peer, err, f.trouble)
	}
	return fmt.Errorf(`%v: %w: is "xcphost recv" running there, and UDP let through?`, l.Peer, err)
}

func (l *sendLoop) sample(end unit.Time) {
	var samples []stats.Sent
	for _, f := range l.flows {
		s := f.meter.Sample(end, f.Stats())
		if s.Flow = f.number; f.Connected() {
			samples = append(samples, s)
		}
	}
	l.display.interval(samples)
}

func (l *sendLoop) finish() {
	end := min(l.Timetable.Stop, l.clock.Now())
	if l.Interval > 0 && end > l.flows[0].meter.Since {
		l.sample(end)
	}
	var summaries []sendSummary
	for _, f := range l.flows {
		if f.Connected() {
			summaries = append(summaries, summarize(f, l.Timetable.Start, end))
		}
	}
	l.display.summary(summaries)
}
