// Package queue holds the packets that wait for a link, and times their
// departure.
//
// Nothing here reads a clock, allocates for a packet, or is safe for
// concurrent use.
package queue

import (
	"github.com/rplxcp/xcp/unit"
)

// A Queue decides which packet leaves next, and which are dropped. A dropped
// packet has its Drop set and is pushed to the list given.
type Queue interface {
	// Enqueue takes p. It may drop p, or another packet to make room.
	Enqueue(now unit.Time, p *Packet, dropped *List)
	// Dequeue returns the packet to send now, or nil if none waits.
	Dequeue(now unit.Time, dropped *List) *Packet
	// Backlog returns what waits.
	Backlog() (packets int, bytes unit.Bytes)
	// SetLimit changes the queue's size. It drops nothing that waits already.
	SetLimit(limit Limit)
}

// MaxPackets is the most that any queue holds, whatever its Limit.
const MaxPackets = 100_000

// A Limit is a queue's size, in packets, bytes or both. A zero field sets no
// limit.
type Limit struct {
	Packets int
	Bytes   unit.Bytes
}

// holds reports whether a backlog fits. One packet always does, so that a
// small limit in bytes cannot shut the link to large packets.
func (l Limit) holds(packets int, bytes unit.Bytes) bool {
	return packets <= 1 || packets <= MaxPackets && l.fill(packets, bytes) <= 1
}

// fill returns the part of the limit that a backlog takes.
func (l Limit) fill(packets int, bytes unit.Bytes) float64 {
	var fill float64
	if l.Packets > 0 {
		fill = float64(packets) / float64(l.Packets)
	}
	if l.Bytes > 0 {
		fill = max(fill, float64(bytes)/float64(l.Bytes))
	}
	return fill
}
