// Package router runs a port on a real interface.
package router

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rplxcp/xcp/dataplane"
	"github.com/rplxcp/xcp/internal/clock"
	"github.com/rplxcp/xcp/internal/link"
	"github.com/rplxcp/xcp/internal/stats"
	"github.com/rplxcp/xcp/unit"
)

// Config describes a router.
type Config struct {
	Dev  string
	Port link.Spec

	Epoch    time.Time     // time zero of schedules, traces and samples
	Interval time.Duration // between samples; zero for none
	Seed     uint64        // zero for a random one
}

// A Watcher hears from a running router. Its methods must not block.
type Watcher interface {
	Ready()
	Sample(s *stats.Port)
}

// Run is the bottleneck of an interface until ctx ends. It then sends on what it
// holds, undoes its changes, and returns a summary.
func Run(ctx context.Context, config Config, watcher Watcher) (summary stats.Port, err error) {
	if err := checkInterface(config.Dev); err != nil {
		return summary, err
	}
	if config.Seed == 0 {
		config.Seed = rand.Uint64()
	}
	lock, err := lockInterface(config.Dev)
	if err != nil {
		return summary, err
	}
	defer lock.Close()

	c := clock.New(config.Epoch)
	s := &sampler{dev: config.Dev, clock: c, watcher: watcher, ticker: stats.NewTicker(c.Now(), config.Interval)}
	err = route(ctx, config, s)
	return s.total.Result(), err
}

func route(ctx context.Context, config Config, s *sampler) error {
	open, needs := dataplane.OpenNFQueue, "holding packets needs root or CAP_NET_ADMIN"
	switch config.Port.Dataplane {
	case link.EBPF:
		return supervise(ctx, config, s)
	case link.TUN:
		open, needs = dataplane.OpenTUN, "--dataplane tun needs root, or /dev/net/tun with CAP_NET_ADMIN and CAP_NET_RAW"
	}
	device, err := open(config.Dev, config.Port.Cores)
	if errors.Is(err, os.ErrPermission) {
		return errors.New(needs + ": run the same command with sudo")
	} else if err != nil {
		return err
	}
	return forward(ctx, config, s, device)
}

// A sampler keeps the time, and the total of a router's samples.
type sampler struct {
	dev     string
	clock   clock.Clock
	watcher Watcher
	ticker  stats.Ticker
	total   stats.PortTotal
}

// due reports whether to take a sample: one, however many ticks were missed.
func (s *sampler) due(now unit.Time) (ticked bool) {
	for _, due := s.ticker.Due(now); due; _, due = s.ticker.Due(now) {
		ticked = true
	}
	return ticked
}

func (s *sampler) record(sample *stats.Port) *stats.Port {
	sample.Dev = s.dev
	s.total.Add(sample, 1)
	return sample
}

func checkInterface(dev string) error {
	interfaces, err := net.Interfaces()
	if err != nil {
		return fmt.Errorf("listing interfaces: %w", err)
	}
	names := make([]string, len(interfaces))
	for i := range interfaces {
		names[i] = interfaces[i].Name
	}
	if !slices.Contains(names, dev) {
		return fmt.Errorf("there is no interface %q: this machine has %.200s", dev, strings.Join(names, ", "))
	}
	return nil
}
