package pool

import (
	"github.com/rplxcp/xcp/queue"
	"github.com/rplxcp/xcp/unit"
)

// A Line is a FIFO of copies of datagrams. The zero value is empty.
type Line struct {
	pool  Pool
	list  queue.List
	bytes unit.Bytes
	since unit.Time
}

// Push adds a copy of data, which must not be empty.
func (l *Line) Push(now unit.Time, data []byte) {
	if l.list.Len() == 0 {
		l.since = now
	}
	l.list.Push(l.pool.Get(data))
	l.bytes += unit.Bytes(len(data))
}

// Pop removes the oldest, which is valid until the next Push. It is nil if none waits.
func (l *Line) Pop() []byte {
	p := l.list.Pop()
	if p == nil {
		return nil
	}
	l.bytes -= unit.Bytes(len(p.Data))
	l.pool.Put(p)
	return p.Data
}

// PopInto copies out the oldest that fits, and drops any before it that do not.
func (l *Line) PopInto(room []byte) int {
	data := l.Pop()
	for len(data) > len(room) {
		data = l.Pop()
	}
	return copy(room, data)
}

// Len returns the number that wait.
func (l *Line) Len() int { return l.list.Len() }

// Bytes returns their length.
func (l *Line) Bytes() unit.Bytes { return l.bytes }

// Since returns when the line last ceased to be empty, or Never if it is.
func (l *Line) Since() unit.Time {
	if l.list.Len() == 0 {
		return unit.Never
	}
	return l.since
}
