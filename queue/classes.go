package queue

import (
	"github.com/rplxcp/xcp/header"
	"github.com/rplxcp/xcp/internal/census"
	"github.com/rplxcp/xcp/unit"
)

// The most that each class can be owed. XCP's is enough for a short burst to pass
// at once. The other's lets a lone packet go first, however small its share.
const (
	xcpCredit   = 8 * float64(fullPacket)
	otherCredit = float64(fullPacket) / 8
)

// Classes is a Queue of two queues: a FIFO for packets whose Reason is
// header.Found, and fq_codel for all others. While both have packets, XCP gets its
// guarantee and the other the rest. Either may use what the other leaves.
type Classes struct {
	xcp       fifo
	other     fqCoDel
	guarantee float64
	credit    float64 // the bytes that XCP is owed, or if negative, that it owes
}

// NewClasses returns two queues, each of the limit given, with equal shares. seed
// is as for NewFQCoDel.
func NewClasses(limit Limit, seed uint64) *Classes {
	return &Classes{xcp: fifo{limit: limit}, other: fqCoDel{limit: limit, seed: seed, served: new(census.Census)}, guarantee: 0.5}
}

// SetGuarantee sets XCP's part of the link, from 0 to 1.
func (q *Classes) SetGuarantee(part float64) { q.guarantee = part }

// OtherFlows estimates the active flows that are not XCP's, each weighed by what it
// has lately been served. Call it several times a second.
func (q *Classes) OtherFlows(now unit.Time) float64 { return q.other.served.Flows(now) }

// OtherBytes returns what waits that is not XCP's.
func (q *Classes) OtherBytes() unit.Bytes { return q.other.bytes }

// Enqueue implements Queue.
func (q *Classes) Enqueue(now unit.Time, p *Packet, dropped *List) {
	if p.Reason == header.Found {
		q.xcp.Enqueue(now, p, dropped)
	} else {
		q.other.Enqueue(now, p, dropped)
	}
}

// Dequeue implements Queue.
func (q *Classes) Dequeue(now unit.Time, dropped *List) *Packet {
	if q.other.packets > 0 && (q.credit < 0 || q.xcp.list.packets == 0) {
		if p := q.other.Dequeue(now, dropped); p != nil {
			q.credit = min(q.credit+q.guarantee*float64(p.Size), xcpCredit)
			return p
		}
	}
	p := q.xcp.list.Pop()
	if p == nil {
		return nil
	}
	if q.credit -= (1 - q.guarantee) * float64(p.Size); q.other.packets == 0 {
		q.credit = max(q.credit, -otherCredit)
	}
	return p
}

// Backlog implements Queue.
func (q *Classes) Backlog() (int, unit.Bytes) {
	return q.xcp.list.packets + q.other.packets, q.xcp.list.bytes + q.other.bytes
}

// SetLimit implements Queue.
func (q *Classes) SetLimit(limit Limit) { q.xcp.limit, q.other.limit = limit, limit }
