package video

import (
	"encoding/binary"
	"math/bits"
)

// The layout of a frame is that of RFC 6386, sections 9 and 19.
const (
	tagLen    = 3
	keyLen    = 10
	startCode = "\x9d\x01\x2a"
)

// Key reports whether the frame depends on no other.
func (f *Frame) Key() bool {
	return len(f.Data) >= keyLen && f.Data[0]&1 == 0 && string(f.Data[tagLen:6]) == startCode
}

// Size returns a key frame's size in pixels.
func (f *Frame) Size() (width, height uint16) {
	return binary.LittleEndian.Uint16(f.Data[6:]) & 0x3fff, binary.LittleEndian.Uint16(f.Data[8:]) & 0x3fff
}

// Sound reports whether the frame starts as VP8 does.
func (f *Frame) Sound() bool {
	if len(f.Data) < tagLen || len(f.Data) > MaxFrame {
		return false
	}
	firstPart := int(f.Data[0])>>5 | int(f.Data[1])<<3 | int(f.Data[2])<<11
	return (f.Data[0]&1 == 1 || f.Key()) && tagLen+firstPart <= len(f.Data)
}

// needed reports whether a frame that is not a key frame changes what the base layer
// goes on from: the last picture, or the probabilities. So does a hidden frame.
func needed(data []byte) bool {
	const shown = 1 << 4
	if len(data) <= tagLen || data[0]&shown == 0 {
		return true
	}
	r := newFlagReader(data[tagLen:])
	if r.flag() { // segmentation
		updateMap, updateData := r.flag(), r.flag()
		if updateData {
			r.skip(1)
			r.skipOptional(4, 7+1)
			r.skipOptional(4, 6+1)
		}
		if updateMap {
			r.skipOptional(3, 8)
		}
	}
	r.skip(1 + 6 + 3) // the loop filter
	if adjusted := r.flag(); adjusted && r.flag() {
		r.skipOptional(8, 6+1)
	}
	r.skip(2 + 7) // partitions, and the quantizer
	r.skipOptional(5, 4+1)
	for _, refreshed := range [...]bool{r.flag(), r.flag()} { // the golden and alternate pictures
		if !refreshed {
			r.skip(2)
		}
	}
	r.skip(2) // their sign biases
	keepsProbabilities, refreshesLast := r.flag(), r.flag()
	return keepsProbabilities || refreshesLast
}

// A flagReader is the arithmetic decoder of section 7, for bits of even odds.
type flagReader struct {
	data         []byte
	position     int // in bits
	value, width uint
}

func newFlagReader(data []byte) *flagReader {
	r := &flagReader{data: data, width: 255}
	r.shift(8)
	return r
}

func (r *flagReader) shift(n int) {
	for range n {
		if r.value <<= 1; r.position/8 < len(r.data) {
			r.value |= uint(r.data[r.position/8]>>(7-r.position%8)) & 1
		}
		r.position++
	}
}

func (r *flagReader) flag() (set bool) {
	split := 1 + (r.width-1)/2
	if set = r.value >= split; set {
		r.value, r.width = r.value-split, r.width-split
	} else {
		r.width = split
	}
	n := 8 - bits.Len(r.width)
	r.width <<= n
	r.shift(n)
	return set
}

func (r *flagReader) skip(n int) {
	for range n {
		r.flag()
	}
}

// skipOptional skips fields that each follow a flag.
func (r *flagReader) skipOptional(fields, length int) {
	for range fields {
		if r.flag() {
			r.skip(length)
		}
	}
}
