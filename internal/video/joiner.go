package video

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/rplxcp/xcp/unit"
)

// PieceTagLen is the length of the tag before each of a frame's equal pieces:
//
//	0-3 the frames sent before this one   4-5 piece   6-7 pieces
const PieceTagLen = 8

// What may wait. Each piece counts pieceCost more than its length.
const (
	maxPending      = 1024
	maxPendingBytes = 4 * MaxFrame
	pieceCost       = 64
)

// AppendPiece appends one of a frame's pieces, with its tag.
func AppendPiece(b []byte, number uint32, frame []byte, i, pieces int) []byte {
	be := binary.BigEndian
	b = be.AppendUint16(be.AppendUint16(be.AppendUint32(b, number), uint16(i)), uint16(pieces))
	return append(b, frame[i*len(frame)/pieces:(i+1)*len(frame)/pieces]...)
}

// A Joiner puts pieces together, in bounded memory.
type Joiner struct {
	// Done gets frames in order, and may keep them. It does not hear of those in a long gap.
	Done func(number uint32, frame []byte, whole bool)
	// Frames is how many were sent, as far as is known.
	Frames int64

	next    uint32 // the number of pending[0]
	pending []partial
	bytes   int
}

type partial struct {
	pieces []piece // in order
	count  int
	begun  unit.Time // when it, or a later frame, was first seen
}

type piece struct {
	index int
	data  []byte
}

// Add takes a piece with its tag, or anything else.
func (j *Joiner) Add(now unit.Time, b []byte) {
	if len(b) <= PieceTagLen {
		return
	}
	be := binary.BigEndian
	ahead, index, count := int(int32(be.Uint32(b)-j.next)), int(be.Uint16(b[4:])), int(be.Uint16(b[6:]))
	if ahead < 0 || index >= count {
		return
	}
	for ; ahead >= maxPending && len(j.pending) > 0; ahead-- {
		j.settleOldest()
	}
	if lost := ahead - (maxPending - 1); lost > 0 {
		j.next, j.Frames, ahead = j.next+uint32(lost), j.Frames+int64(lost), ahead-lost
	}
	for len(j.pending) <= ahead {
		j.pending = append(j.pending, partial{begun: now})
	}
	p := &j.pending[ahead]
	at, seen := slices.BinarySearchFunc(p.pieces, index, func(p piece, index int) int { return p.index - index })
	if !seen && (p.count == 0 || p.count == count) {
		p.count, p.pieces = count, slices.Insert(p.pieces, at, piece{index, slices.Clone(b[PieceTagLen:])})
		j.bytes += len(b) - PieceTagLen + pieceCost
	}
}

// Settle passes on the frames that are whole, and gives up those that have been waited for
// so long since a later one began. Call it after each Add.
func (j *Joiner) Settle(now unit.Time, wait time.Duration) {
	for len(j.pending) > 0 && (j.pending[0].whole() || j.bytes > maxPendingBytes || len(j.pending) > 1 && now.Sub(j.pending[1].begun) > wait) {
		j.settleOldest()
	}
}

// End settles what waits. A last frame that was cut off as it was being sent is not counted.
func (j *Joiner) End() {
	for len(j.pending) > 1 || len(j.pending) == 1 && j.pending[0].whole() {
		j.settleOldest()
	}
}

func (p *partial) whole() bool { return p.count > 0 && len(p.pieces) == p.count }

func (j *Joiner) settleOldest() {
	p, number := j.pending[0], j.next
	j.pending[0], j.pending, j.next = partial{}, j.pending[1:], j.next+1
	j.Frames++
	var frame []byte
	for _, piece := range p.pieces {
		frame = append(frame, piece.data...)
	}
	j.bytes -= len(frame) + pieceCost*len(p.pieces)
	j.Done(number, frame, p.whole())
}
