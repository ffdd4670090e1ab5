package main

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/rplxcp/xcp/internal/agent"
	"github.com/rplxcp/xcp/internal/cli"
	"github.com/rplxcp/xcp/internal/endpoint"
	"github.com/rplxcp/xcp/internal/notation"
	"github.com/rplxcp/xcp/internal/scheme"
	"github.com/rplxcp/xcp/unit"
)

const maxParallel = 256

func sendCommand() *cobra.Command {
	config := agent.SendConfig{Settings: scheme.Defaults()}
	settings, timetable := &config.Settings, &config.Timetable
	var output cli.Output
	var start, length time.Duration
	var port uint16

	command := &cobra.Command{
		Use:   "send HOST[:PORT]",
		Short: `Send flows to "xcphost recv" as fast as the routers allow`,
		Example: `  xcphost send 192.0.2.7 -P 3
  xcphost send 192.0.2.7 --cc rpl --layers 500kbit,1500kbit,2500kbit
  xcphost send 192.0.2.7 --video layers.ivf --fec`,
		Args: cli.Args(1, 1, "the receiver's address"),
	}
	flags := command.Flags()
	flags.Var(cli.Value(&settings.CC, scheme.ParseOwn, string(settings.CC)), "cc", "the congestion `CONTROL`: window, rate, or rpl, which --layers implies")
	flags.Var(cli.Value(&settings.Layers, parseLayers, ""), "layers", `cumulative layer `+"`RATES`"+`; "..." goes on in equal steps: 1mbit,2mbit,...,9mbit`)
	flags.VarP(cli.Value(&length, cli.Seconds, "10s"), "time", "t", "send for this `TIME`; 0 for until interrupted")
	flags.VarP(cli.Value(&config.Flows, cli.Between(1, maxParallel), "1"), "parallel", "P", "the `NUMBER` of flows")
	flags.Var(cli.Value(&settings.MaxRate, notation.Rate, ""), "max-rate", "the highest `RATE` of each flow")
	flags.Var(cli.Value(&settings.Size, scheme.ParseSize, fmt.Sprint(settings.Size)), "size", "the `BYTES` of a whole IP packet")
	flags.Var(cli.Value(&settings.Period, scheme.ParsePeriod, notation.FormatRTTs(settings.Period)), "feedback", "the `PERIOD` of the receiver's reports, from 0rtt to 2rtt")
	cli.PortFlag(flags, &port, "the receiver's UDP `PORT`, if HOST has none")
	flags.Var(cli.Value(&start, cli.Seconds, ""), "start", "wait until this `TIME` to start")
	flags.Var(cli.Value(&timetable.Pauses, cli.Each(notation.ParseSpan), ""), "pause", "send nothing in these `SPANS`, such as 4s-6s")
	video := addVideoFlags(flags, &config)
	output.AddFlags(flags, "1s")

	command.RunE = func(c *cobra.Command, args []string) (err error) {
		if config.Peer, err = resolve(c.Context(), args[0], port); err != nil {
			return err
		}
		switch hasVideo, err := video.apply(); {
		case err != nil:
			return err
		case hasVideo && !flags.Changed("time"):
			length = 0
		case hasVideo:
		default:
			if err := checkFiller(flags, &config); err != nil {
				return err
			}
		}
		if timetable.Start, timetable.Stop = unit.Time(start), unit.Time(start+length); length == 0 {
			timetable.Stop = unit.Never
		}
		return printing(output, func(o agent.Output) error {
			config.Output = o
			return agent.Send(c.Context(), config)
		})
	}
	return command
}

func parseLayers(text string) ([]unit.Rate, error) { return notation.Layers(strings.Split(text, ",")) }

func checkFiller(flags *pflag.FlagSet, config *agent.SendConfig) error {
	settings := &config.Settings
	if flags.Changed("layers") && !flags.Changed("cc") {
		settings.CC = scheme.RPL
	} else if flags.Changed("layers") && settings.CC != scheme.RPL {
		return cli.Usagef("--layers has no effect with --cc %s", settings.CC)
	}
	if err := settings.Check(); err != nil {
		return cli.Usagef("--layers: %w", err)
	}
	if err := notation.CheckOrder(config.Timetable.Pauses); err != nil {
		return cli.Usagef("--pause: %w", err)
	}
	return nil
}

func resolve(ctx context.Context, address string, port uint16) (netip.AddrPort, error) {
	host, port, err := endpoint.SplitAddress(address, port)
	if err != nil {
		return netip.AddrPort{}, cli.Usage(err)
	} else if host == "" || port == 0 {
		return netip.AddrPort{}, cli.Usagef("%q does not name a host and a port to send to", address)
	}
	return endpoint.Resolve(ctx, host, port)
}
