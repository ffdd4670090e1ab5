package queue

import (
	"github.com/rplxcp/xcp/header"
	"github.com/rplxcp/xcp/unit"
)

// A Packet is an IP packet on its way through a router.
type Packet struct {
	// Whoever brings the packet in sets these.
	Data    []byte    // from the IP header on
	ID      uint32    // for the bringer's own use
	Lane    uint8     // likewise
	Arrival unit.Time // when it reached the router

	// The router sets these.
	Size     unit.Bytes      // on the link: len(Data) and the framing
	Reason   header.Reason   // whether it has a congestion header
	Location header.Location // where, if so
	Flow     uint64          // a hash of its addresses and ports, if the controller needs one
	Changed  bool            // Data has been rewritten
	Marked   bool            // with ECN's "congestion experienced", here
	Drop     Drop            // why it must not be sent, if so

	next *Packet
}

// A Drop is the reason that a packet was dropped.
type Drop uint8

// The reasons. More may be added.
const (
	NotDropped Drop = iota
	Overflow        // the queue was at its limit
	Early           // RED or CoDel signalled congestion, and could not mark
)

// String returns the name that d has in statistics.
func (d Drop) String() string {
	switch d {
	case NotDropped:
		return "none"
	case Overflow:
		return "overflow"
	case Early:
		return "early"
	}
	return "unknown"
}

// A List is a line of packets. A packet can be in one List at a time. The zero
// value is empty.
type List struct {
	head, tail *Packet
	packets    int
	bytes      unit.Bytes
}

// Push adds p at the back.
func (l *List) Push(p *Packet) {
	if l.head == nil {
		l.head = p
	} else {
		l.tail.next = p
	}
	l.tail = p
	l.packets++
	l.bytes += p.Size
}

// Pop removes the packet at the front, and returns nil if there is none.
func (l *List) Pop() *Packet {
	p := l.head
	if p == nil {
		return nil
	}
	l.head, p.next = p.next, nil
	l.packets--
	l.bytes -= p.Size
	return p
}

// Len returns the number of packets.
func (l *List) Len() int { return l.packets }

func (l *List) drop(p *Packet, why Drop) {
	p.Drop = why
	l.Push(p)
}
