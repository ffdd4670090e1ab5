package bench

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/rplxcp/xcp/header"
	"github.com/rplxcp/xcp/internal/clock"
	"github.com/rplxcp/xcp/internal/namespace"
	"github.com/rplxcp/xcp/internal/transport"
	"github.com/rplxcp/xcp/internal/udpio"
	"github.com/rplxcp/xcp/unit"
)

// floodBatch is the datagrams between looks at the clock.
const floodBatch = 32

// Flood sends XCP packets of one size down a line until stop is called, at a rate
// that no feedback changes, or as fast as one core can if rate is zero. Each asks
// for more than any router gives, so each is rewritten.
func Flood(line *namespace.Line, size unit.Bytes, rate unit.Rate) (stop func() error, err error) {
	to := netip.AddrPortFrom(line.Receiver.Addresses[0].Addr(), header.DefaultPort)
	// A socket that is never read, so that the receiver drops without a word.
	var sink *net.UDPConn
	if err := line.Receiver.Node.Do(func() (err error) {
		sink, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(to))
		return err
	}); err != nil {
		return nil, err
	}
	var socket *udpio.Socket
	if err := line.Sender.Node.Do(func() (err error) {
		socket, err = udpio.Dial(to, udpio.Sizes{Read: 1, Write: int(size)}, false)
		return err
	}); err != nil {
		_ = sink.Close() // the first error is the cause
		return nil, err
	}
	return background(func(ctx context.Context) error {
		defer sink.Close()
		defer socket.Close()
		return flood(ctx, socket, size, rate)
	}), nil
}

func flood(ctx context.Context, socket *udpio.Socket, size unit.Bytes, rate unit.Rate) error {
	c := clock.New(time.Time{})
	waiter, err := clock.NewWaiter(ctx, c)
	if err != nil {
		return err
	}
	defer waiter.Close()
	h := header.Header{Protocol: header.IPProtocol, Format: header.Extended, X: 10 * time.Microsecond, RTT: 100 * time.Millisecond, Delta: 10 * unit.Gbit}
	var spacing time.Duration
	if rate > 0 {
		spacing = rate.TimeFor(size)
	}
	for next := c.Now(); !waiter.Ended(); {
		now := c.Now()
		if now < next {
			waiter.Wait(next)
			continue
		}
		for n := 0; n < floodBatch && next <= now; n, next = n+1, next.Add(spacing) {
			socket.Queue(h.Append(socket.Buffer()[:0])[:size-transport.EnvelopeIPv4])
		}
		socket.Flush()
	}
	return nil
}

// background runs work until the function that it returns is called.
func background(work func(context.Context) error) (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- work(ctx) }()
	return sync.OnceValue(func() error {
		cancel()
		return <-done
	})
}
