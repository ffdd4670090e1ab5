package queue

import "github.com/rplxcp/xcp/unit"

// NewFIFO returns a first-in, first-out queue that drops arrivals when full.
func NewFIFO(limit Limit) Queue { return &fifo{limit: limit} }

type fifo struct {
	limit Limit
	list  List
}

func (q *fifo) Enqueue(_ unit.Time, p *Packet, dropped *List) {
	if !q.fits(p) {
		dropped.drop(p, Overflow)
		return
	}
	q.list.Push(p)
}

func (q *fifo) Dequeue(unit.Time, *List) *Packet { return q.list.Pop() }

func (q *fifo) Backlog() (int, unit.Bytes) { return q.list.packets, q.list.bytes }

func (q *fifo) SetLimit(limit Limit) { q.limit = limit }

func (q *fifo) fits(p *Packet) bool { return q.limit.holds(q.list.packets+1, q.list.bytes+p.Size) }
