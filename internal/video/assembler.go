package video

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/rplxcp/xcp/internal/fec"
	"github.com/rplxcp/xcp/unit"
)

const (
	// How long a missing piece is waited for once a later frame has begun: for one
	// that was overtaken, or for parity.
	reorderWait = 50 * time.Millisecond
	repairWait  = 1500 * time.Millisecond

	// What may wait. Each piece counts pieceCost more than its length.
	maxPending      = 1024
	maxPendingBytes = 4 * MaxFrame
	pieceCost       = 64
)

// Counts are a flow's frames so far.
type Counts struct {
	Frames int64 // that were sent, as far as is known
	Intact int64 // that arrived whole, as did all that they depend on
}

// An Assembler puts a flow's frames together. It passes on, in order, those that will
// decode exactly as at the sender.
type Assembler struct {
	Counts
	play    func(Frame)
	decoder fec.Decoder
	now     unit.Time

	next    uint32 // the number of pending[0]
	pending []partial
	bytes   int
	started bool // a key frame has been played
	played  lineage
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

// NewAssembler returns one that gives frames to play, which may keep them.
func NewAssembler(play func(Frame)) *Assembler { return &Assembler{play: play} }

// IsVideo reports whether a flow's payload is of video.
func IsVideo(payload []byte) bool { return fec.IsPacket(payload) }

// Take takes any payload of the flow. An empty one only tells the time.
func (a *Assembler) Take(now unit.Time, payload []byte) {
	a.now = now
	a.decoder.Take(payload, a.add)
	wait := reorderWait
	if a.decoder.Protected {
		wait = repairWait
	}
	for len(a.pending) > 0 && (a.pending[0].whole() || a.bytes > maxPendingBytes || len(a.pending) > 1 && now.Sub(a.pending[1].begun) > wait) {
		a.settle()
	}
}

// End settles what waits. A last frame that was cut off as it was being sent is not counted.
func (a *Assembler) End() {
	for len(a.pending) > 1 || len(a.pending) == 1 && a.pending[0].whole() {
		a.settle()
	}
}

func (a *Assembler) add(b []byte) {
	if len(b) <= pieceTagLen {
		return
	}
	be := binary.BigEndian
	ahead, index, count := int(int32(be.Uint32(b)-a.next)), int(be.Uint16(b[4:])), int(be.Uint16(b[6:]))
	if ahead < 0 || index >= count {
		return
	}
	for ; ahead >= maxPending && len(a.pending) > 0; ahead-- {
		a.settle()
	}
	if lost := ahead - (maxPending - 1); lost > 0 {
		a.next, a.Frames, ahead = a.next+uint32(lost), a.Frames+int64(lost), ahead-lost
	}
	for len(a.pending) <= ahead {
		a.pending = append(a.pending, partial{begun: a.now})
	}
	p := &a.pending[ahead]
	at, seen := slices.BinarySearchFunc(p.pieces, index, func(p piece, index int) int { return p.index - index })
	if !seen && (p.count == 0 || p.count == count) {
		p.count, p.pieces = count, slices.Insert(p.pieces, at, piece{index, slices.Clone(b[pieceTagLen:])})
		a.bytes += len(b) - pieceTagLen + pieceCost
	}
}

func (p *partial) whole() bool { return p.count > 0 && len(p.pieces) == p.count }

// settle plays the oldest frame, or gives it up.
func (a *Assembler) settle() {
	p, number := a.pending[0], a.next
	a.pending[0], a.pending, a.next = partial{}, a.pending[1:], a.next+1
	a.Frames++
	var labelled []byte
	for _, piece := range p.pieces {
		labelled = append(labelled, piece.data...)
	}
	a.bytes -= len(labelled) + pieceCost*len(p.pieces)
	if f, ok := parseLabelled(labelled, &a.played); ok && p.whole() && (a.started || f.Key()) {
		a.started = true
		a.Intact++
		a.played.add(&f, number)
		a.play(f)
	}
}
