package main

import (
	"github.com/spf13/pflag"

	"github.com/rplxcp/xcp/internal/agent"
	"github.com/rplxcp/xcp/internal/cli"
	"github.com/rplxcp/xcp/internal/notation"
	"github.com/rplxcp/xcp/internal/scheme"
	"github.com/rplxcp/xcp/internal/transport"
	"github.com/rplxcp/xcp/internal/video"
)

// videoFlags are those of send that give a flow real video.
type videoFlags struct {
	*pflag.FlagSet
	config *agent.SendConfig
	files  []string
}

func addVideoFlags(flags *pflag.FlagSet, config *agent.SendConfig) *videoFlags {
	v := &videoFlags{FlagSet: flags, config: config}
	flags.StringArrayVar(&v.files, "video", nil, "play a VP8 `FILE`.ivf, once or for --time; repeat it for a simulcast ladder")
	flags.Var(cli.Value(&config.Video.RTP, cli.Each(notation.LocalAddress), ""), "rtp", "relay live VP8 from local `PORTS`: one, or a ladder with the lowest first")
	flags.Var(cli.Value(&config.Video.Pattern, video.ParsePattern, video.DefaultPattern.String()), "pattern", "the temporal `LAYERS` of the frames of one period")
	flags.BoolVar(&config.Video.FEC, "fec", false, "send parity in place of the video's reservation")
	return v
}

// apply checks the flags, reads the files, and reports whether there is video.
func (v *videoFlags) apply() (bool, error) {
	c, s := v.config, &v.config.Settings
	if v.files == nil && c.Video.RTP == nil {
		if v.Changed("fec") || v.Changed("pattern") {
			return false, cli.Usagef("--fec and --pattern need --video or --rtp")
		}
		return false, nil
	}
	switch {
	case v.files != nil && c.Video.RTP != nil:
		return true, cli.Usagef("give only one of --video and --rtp")
	case v.Changed("layers") || v.Changed("pause") || v.Changed("cc") && s.CC != scheme.RPL:
		return true, cli.Usagef("video measures its own layers, and uses rpl: leave out --layers, --pause and --cc")
	case v.Changed("pattern") && len(v.files)+len(c.Video.RTP) > 1:
		return true, cli.Usagef("--pattern has no effect with a ladder")
	case len(c.Video.RTP) > video.MaxRungs || c.Video.RTP != nil && c.Flows > 1:
		return true, cli.Usagef("--rtp takes one flow, and at most %d ports", video.MaxRungs)
	case s.Size < video.MinSize:
		return true, cli.Usagef("video needs a --size of at least %d", video.MinSize)
	}
	s.CC, c.Video.Loop = scheme.RPL, v.Changed("time")
	if v.files == nil {
		return true, nil
	}
	var err error
	if c.Video.Clip, err = video.Load(v.files, c.Video.Pattern); err != nil {
		return true, cli.Usage(err)
	}
	s.Layers = c.Video.Clip.Rates(video.Packing{Size: s.Size, Envelope: transport.Envelope(c.Peer.Addr().Is4())})
	return true, cli.Usage(s.Check())
}
