package host

import (
	"time"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/internal/pool"
	"github.com/rplxcp/xcp/unit"
)

// outboxTime is how much may wait: enough that a writer who is slow to wake leaves no gap.
const outboxTime = 5 * time.Millisecond

// An outbox holds what has been written and not sent. It is a transport.Source.
type outbox struct {
	pool.Line
	closed bool
}

func (o *outbox) hasRoom(rate unit.Rate) bool {
	return o.Len() < 2 || o.Bytes() < rate.Over(outboxTime)
}

// push reports whether the outbox was empty.
func (o *outbox) push(now unit.Time, b []byte) bool {
	o.Push(now, b)
	return o.Len() == 1
}

func (o *outbox) Next(_ unit.Time, _ *cc.Plan, room []byte) int { return o.PopInto(room) }
func (o *outbox) Deadline() unit.Time                           { return o.Since() }
func (o *outbox) Layer() int                                    { return 0 }
func (o *outbox) Finished() bool                                { return o.closed && o.Len() == 0 }
