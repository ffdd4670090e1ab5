package host

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/rplxcp/xcp/internal/pool"
	"github.com/rplxcp/xcp/unit"
)

// ErrSilent ends a flow whose sender has not been heard for 15 s.
var ErrSilent = errors.New("the sender has fallen silent")

// What may wait to be read. As with a UDP socket, the rest is dropped.
const (
	inboxBytes     unit.Bytes = 4 << 20
	inboxDatagrams            = 8192
)

// A Flow is the receiving end of a flow. It is safe for concurrent use.
type Flow struct {
	peer netip.AddrPort

	mu     monitor
	inbox  pool.Line
	err    error
	closed bool
}

func (f *Flow) deliver(now unit.Time, payload []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(payload) > 0 && f.err == nil && f.inbox.Bytes() < inboxBytes && f.inbox.Len() < inboxDatagrams {
		f.inbox.Push(now, payload)
		f.mu.changed.Broadcast()
	}
}

func (f *Flow) end(why error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.err == nil {
		f.err = why
	}
	f.mu.changed.Broadcast()
}

// Read returns the next datagram, or [io.EOF] after the last if the sender has closed.
// If b is too short it is filled, the rest is lost, and the error is [io.ErrShortBuffer].
//
// A slow reader does not slow the sender: up to 4 MiB wait, and then data is dropped.
func (f *Flow) Read(b []byte) (int, error) { return f.ReadContext(context.Background(), b) }

// ReadContext is Read, which also gives up when ctx ends.
func (f *Flow) ReadContext(ctx context.Context, b []byte) (n int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch err = f.mu.await(ctx, func() bool { return f.inbox.Len() > 0 || f.err != nil }); {
	case err != nil:
	case f.inbox.Len() > 0:
		data := f.inbox.Pop()
		if n = copy(b, data); n == len(data) {
			return n, nil
		}
		err = io.ErrShortBuffer
	case errors.Is(f.err, io.EOF):
		return 0, io.EOF
	default:
		err = f.err
	}
	return n, opError("read", f.peer, err)
}

// SetReadDeadline makes Read fail with [os.ErrDeadlineExceeded] from a time on, even
// if it is waiting already. The zero time is no deadline.
func (f *Flow) SetReadDeadline(t time.Time) error {
	f.mu.setDeadline(t)
	return nil
}

// RemoteAddr returns the sender's UDP address.
func (f *Flow) RemoteAddr() net.Addr { return net.UDPAddrFromAddrPort(f.peer) }

// Close drops what waits, and all that comes later. The sender is not told.
func (f *Flow) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return opError("close", f.peer, net.ErrClosed)
	}
	f.inbox, f.err, f.closed = pool.Line{}, net.ErrClosed, true
	f.mu.changed.Broadcast()
	return nil
}
