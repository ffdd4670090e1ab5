package scenario

import (
	"path/filepath"
	"strings"

	"github.com/rplxcp/xcp/internal/notation"
	"github.com/rplxcp/xcp/internal/transport"
	"github.com/rplxcp/xcp/internal/video"
	"github.com/rplxcp/xcp/internal/yamlfile"
)

// A Video is what a flow plays, over and over, in place of filler.
type Video struct {
	Files   []string
	Pattern video.Pattern
	FEC     bool
	clip    *video.Clip
}

// NewPlayer returns the source of a flow that has Video.
func (f *Flow) NewPlayer() *video.Player {
	return video.NewPlayer(f.Video.clip, video.Config{Packing: f.packing(), MaxRate: f.MaxRate, FEC: f.Video.FEC}, true)
}

func (f *Flow) packing() video.Packing {
	return video.Packing{Size: f.Size, Envelope: transport.EnvelopeIPv4}
}

// clipCache reads each video once, however many points of a sweep use it.
type clipCache map[string]*video.Clip

func (c clipCache) read(m yamlfile.Mapping, f *Flow) {
	v, at := &Video{Pattern: video.DefaultPattern}, m.Get("video")
	for _, item := range at.Items() {
		path := item.Text()
		if !filepath.IsAbs(path) {
			path = filepath.Join(filepath.Dir(item.Source()), path)
		}
		v.Files = append(v.Files, path)
	}
	yamlfile.Set(m.Get("fec"), &v.FEC, notation.Bool)
	if pattern := m.Get("pattern"); pattern.Present() {
		var err error
		v.Pattern, err = video.ParsePattern(strings.Join(yamlfile.List(pattern, asTyped), ","))
		pattern.Check(err)
	}
	m.OnlyIf(false, "video", "layers", "pause")
	m.OnlyIf(len(v.Files) == 1, "video", "pattern")
	if f.Size < video.MinSize {
		m.At("size").Failf("video needs a size of at least %d", video.MinSize)
	}
	key := strings.Join(append(v.Files, v.Pattern.String()), "\x00")
	if c[key] == nil && !at.Failed() {
		var err error
		c[key], err = video.Load(v.Files, v.Pattern)
		at.Check(err)
	}
	if v.clip = c[key]; v.clip != nil {
		f.Video, f.Layers = v, v.clip.Rates(f.packing())
	}
}
