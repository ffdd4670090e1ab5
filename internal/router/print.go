package router

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/rplxcp/xcp/internal/link"
	"github.com/rplxcp/xcp/internal/notation"
	"github.com/rplxcp/xcp/internal/printer"
	"github.com/rplxcp/xcp/internal/stats"
)

// A Display is a Watcher that prints.
type Display struct {
	Config Config
	Out    *printer.Printer
	Log    *slog.Logger
}

// Ready implements Watcher.
func (d *Display) Ready() {
	port := &d.Config.Port
	rate := port.Capacity.Typical().String()
	if steps, ok := port.Capacity.(link.Schedule); !ok || len(steps) > 1 {
		rate = "varying"
	}
	d.Out.Do(func() {
		d.Log.Info("routing", "dev", d.Config.Dev, "rate", rate, "dataplane", port.Dataplane, "queue", port.Discipline,
			"limit", notation.FormatLimit(port.EffectiveLimit()), "overhead", port.Overhead)
	})
	d.Out.Ready()
}

// Sample implements Watcher.
func (d *Display) Sample(s *stats.Port) { printer.Print(d.Out, s, describe) }

func describe(s *stats.Port) string {
	line := fmt.Sprintf("%s %7.2f-%-7.2f s  %13v  %5.1f%% used  queue %.1f, max %.0f  delay p99 %.2f ms  %d packets, %d XCP  %d drops%s",
		s.Dev, s.Start, s.End, s.Rate.Rate(), 100*s.Utilization, s.QueuePackets.Mean, s.QueuePackets.Max, s.QueueDelay.P99,
		s.Packets, s.XCPPackets, s.Drops, byReason(" (", s.DropsByReason, ")"))
	return line + byReason("  unparsed: ", s.Unparsed, "")
}

func byReason(before string, counts map[string]int64, after string) string {
	if len(counts) == 0 {
		return ""
	}
	var parts []string
	for _, reason := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%d %s", counts[reason], reason))
	}
	return before + strings.Join(parts, ", ") + after
}
