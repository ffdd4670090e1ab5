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
// holds, removes its rule, and returns a summary.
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

	device, err := dataplane.OpenNFQueue(config.Dev)
	if errors.Is(err, os.ErrPermission) {
		return summary, errors.New("holding packets needs root or CAP_NET_ADMIN: run the same command with sudo")
	} else if err != nil {
		return summary, err
	}
	defer func() { err = errors.Join(err, device.Close()) }()

	l, err := newLoop(config, clock.New(config.Epoch), device, watcher)
	if err != nil {
		return summary, err
	}
	err = l.run(ctx)
	return l.total.Result(), err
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
