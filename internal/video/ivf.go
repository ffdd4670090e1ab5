package video

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"
)

const (
	ivfMagic     = "DKIF"
	ivfHeaderLen = 32
	ivfFrameLen  = 12
	// IVFCountAt is where a file holds its number of frames, in four bytes.
	IVFCountAt = 24

	maxLength = 24 * time.Hour
	maxFrames = 2_000_000
)

const howToMake = `"ffmpeg -i IN -c:v libvpx OUT.ivf" makes one`

var containers = map[string]string{"\x1a\x45\xdf\xa3": "WebM or Matroska", "ftyp": "MP4", "RIFF": "AVI", "OggS": "Ogg", "YUV4": "raw Y4M"}

// ParseIVF returns the frames of a VP8 file, with times from zero. They share its memory.
func ParseIVF(file []byte) ([]Frame, error) {
	timebase, rest, err := parseIVFHeader(file)
	if err != nil {
		return nil, err
	}
	var frames []Frame
	var first int64
	for le := binary.LittleEndian; len(rest) > 0; {
		n := len(frames) + 1
		if len(rest) < ivfFrameLen || int64(le.Uint32(rest)) > int64(len(rest)-ivfFrameLen) {
			return nil, fmt.Errorf("it is cut short, inside frame %d", n)
		}
		end := ivfFrameLen + int(le.Uint32(rest))
		if n == 1 {
			first = int64(le.Uint64(rest[4:]))
		}
		f := Frame{Data: rest[ivfFrameLen:end], PTS: int64(le.Uint64(rest[4:])) - first, Timebase: timebase}
		switch {
		case len(f.Data) > MaxFrame:
			return nil, fmt.Errorf("frame %d is larger than the limit of %d MiB", n, MaxFrame>>20)
		case !f.Sound():
			return nil, fmt.Errorf("frame %d is not VP8: the file is damaged", n)
		case n == 1 && !f.Key():
			return nil, errors.New("it does not start with a key frame")
		case n > 1 && f.PTS < frames[n-2].PTS:
			return nil, fmt.Errorf("frame %d has a time before that of the last", n)
		case timebase.Duration(f.PTS) > maxLength || n > maxFrames:
			return nil, fmt.Errorf("frame %d lies past the limit of %v, or %d frames", n, maxLength, maxFrames)
		}
		frames, rest = append(frames, f), rest[end:]
	}
	if len(frames) < 2 || timebase.Duration(frames[len(frames)-1].PTS) < time.Duration(len(frames)-1)*time.Millisecond {
		return nil, errors.New("it needs at least two frames, and at most 1000 a second")
	}
	return frames, nil
}

func parseIVFHeader(file []byte) (t Timebase, rest []byte, err error) {
	start := string(file[:min(len(file), 8)])
	for magic, name := range containers {
		if strings.HasPrefix(start, magic) || magic == "ftyp" && strings.HasSuffix(start, magic) {
			return t, nil, fmt.Errorf("it is %s, not IVF: %s", name, howToMake)
		}
	}
	le := binary.LittleEndian
	switch {
	case len(file) == 0:
		return t, nil, errors.New("it is empty")
	case !strings.HasPrefix(start, ivfMagic):
		return t, nil, errors.New("it is not an IVF file: " + howToMake)
	case len(file) < ivfHeaderLen || int(le.Uint16(file[6:])) > len(file):
		return t, nil, errors.New("it is cut short, inside its header")
	case string(file[8:12]) != "VP80":
		return t, nil, fmt.Errorf("its codec is %q, not VP8: %s", file[8:12], howToMake)
	}
	if t = (Timebase{Num: le.Uint32(file[20:]), Den: le.Uint32(file[16:])}); t.Num == 0 || t.Den == 0 {
		return t, nil, errors.New("its header has no frame rate")
	}
	return t, file[max(le.Uint16(file[6:]), ivfHeaderLen):], nil
}

// AppendIVFHeader starts a file, given its first frame, which is a key frame.
func AppendIVFHeader(b []byte, first *Frame) []byte {
	le := binary.LittleEndian
	width, height := first.Size()
	b = le.AppendUint16(le.AppendUint16(append(b, ivfMagic...), 0), ivfHeaderLen)
	b = le.AppendUint16(le.AppendUint16(append(b, "VP80"...), width), height)
	return le.AppendUint64(le.AppendUint32(le.AppendUint32(b, first.Timebase.Den), first.Timebase.Num), 0)
}

// AppendIVF appends a frame.
func AppendIVF(b []byte, f *Frame) []byte {
	le := binary.LittleEndian
	return append(le.AppendUint64(le.AppendUint32(b, uint32(len(f.Data))), uint64(f.PTS)), f.Data...)
}
