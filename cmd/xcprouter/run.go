package main

import (
	"errors"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/rplxcp/xcp/internal/cli"
	"github.com/rplxcp/xcp/internal/link"
	"github.com/rplxcp/xcp/internal/notation"
	"github.com/rplxcp/xcp/internal/printer"
	"github.com/rplxcp/xcp/internal/router"
)

func runCommand() *cobra.Command {
	var config router.Config
	var output cli.Output
	port := &config.Port

	command := &cobra.Command{
		Use:   "run --dev IFACE --rate RATE",
		Short: "Be the bottleneck of an interface until interrupted",
		Long: `Shape all IP traffic that leaves an interface, and write feedback into the packets
that carry an XCP header. The router undoes all its changes on exit.
If it dies, traffic flows on.`,
		Example: "  sudo xcprouter run --dev eth1 --rate 100mbit --overhead ethernet",
		Args:    cli.Args(0, 0, ""),
	}
	flags := command.Flags()
	flags.StringVar(&config.Dev, "dev", "", "the outgoing interface, `IFACE`")
	flags.Var(cli.Value(&port.Capacity, capacity(steady), ""), "rate", "the link's `RATE`, such as 100mbit")
	flags.Var(cli.Value(&port.Capacity, capacity(link.ParseSchedule), ""), "schedule", "or its rate in `STEPS`, such as 0s:1mbit,40s:2.5mbit")
	flags.Var(cli.Value(&port.Capacity, capacity(link.ReadTrace), ""), "trace", "or its capacity from a mahimahi trace `FILE`")
	flags.Var(cli.Value(&port.Overhead, notation.Overhead, ""), "overhead", "the link's framing: `BYTES` a packet, or ethernet")
	flags.Var(cli.Value(&port.Discipline, link.ParseDiscipline, "xcp"), "queue", "the `KIND` of queue: xcp, droptail, red or fq_codel")
	flags.Var(cli.Value(&port.Limit, notation.Limit, ""), "limit", "the queue's `SIZE`, such as 150p or 200kb (default 100 ms, from 150p to 10000p)")
	flags.Var(cli.Value(&port.Dataplane, link.ParseDataplane, "nfqueue"), "dataplane", "the `WAY` that packets reach the router: nfqueue, tun or ebpf")
	flags.Var(cli.Value(&port.Cores, link.ParseCores, "1"), "cores", "the `NUMBER` of threads that move packets, for nfqueue and tun")
	cli.PortFlag(flags, &port.UDPPort, "the UDP `PORT` whose datagrams carry a header")
	flags.Var(cli.Value(&port.Alpha, link.ParseGain, ""), "alpha", "the `GAIN` on spare capacity, below 0.555 (default 0.4)")
	flags.Var(cli.Value(&port.Beta, link.ParseGain, ""), "beta", "the `GAIN` on the queue, which must be alpha²·√2 (default 0.226)")
	flags.Var(cli.Value(&port.Drain, link.ParseDrain, "qend"), "drain", "the `QUEUE` to drain: qend, all of it; or qmin, its persistent part")
	flags.Var(cli.Value(&config.Seed, parseSeed, ""), "seed", "a `NUMBER` that fixes the queue's random choices")
	output.AddFlags(flags, "")

	command.RunE = func(c *cobra.Command, _ []string) error {
		if err := check(c, &config); err != nil {
			return err
		}
		config.Epoch, config.Interval = output.Epoch, output.Interval
		if output.JSON && !flags.Changed("interval") {
			config.Interval = time.Second
		}
		// A reader that goes away must not kill the router with its rule in place.
		signal.Ignore(syscall.SIGPIPE)
		display := &router.Display{Config: config, Out: printer.New(os.Stdout, output.JSON), Log: cli.Logger()}
		summary, err := router.Run(c.Context(), config, display)
		if err == nil {
			display.Sample(&summary)
		}
		return errors.Join(err, display.Out.Close())
	}
	return command
}

func check(c *cobra.Command, config *router.Config) error {
	given := func(names ...string) (n int) {
		for _, name := range names {
			if c.Flags().Changed(name) {
				n++
			}
		}
		return n
	}
	switch capacities := given("rate", "schedule", "trace"); {
	case config.Dev == "":
		return cli.Usagef("run needs the outgoing interface, such as --dev eth1")
	case capacities == 0:
		return cli.Usagef("run needs the link's rate, such as --rate 100mbit")
	case capacities > 1:
		return cli.Usagef("give only one of --rate, --schedule and --trace")
	case config.Port.Discipline != link.XCP && given("alpha", "beta", "drain") > 0:
		return cli.Usagef("--alpha, --beta and --drain have no effect with --queue %s", config.Port.Discipline)
	}
	return cli.Usage(config.Port.Check())
}

func capacity[T link.Capacity](parse func(string) (T, error)) func(string) (link.Capacity, error) {
	return func(text string) (link.Capacity, error) { return parse(text) }
}

func steady(text string) (link.Schedule, error) {
	rate, err := notation.Rate(text)
	return link.Steady(rate), err
}

func parseSeed(text string) (uint64, error) {
	seed, err := strconv.ParseUint(text, 10, 64)
	if err != nil || seed == 0 {
		return 0, errors.New("a seed is a whole number above 0")
	}
	return seed, nil
}
