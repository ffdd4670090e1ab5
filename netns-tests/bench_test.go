package netnstests

import (
	"slices"
	"testing"
	"time"

	"github.com/rplxcp/xcp/internal/bench"
)

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// BenchmarkForwarding alternates the contenders, and reports medians.
func BenchmarkForwarding(b *testing.B) {
	contenders := []bench.Contender{bench.Kernel, bench.Callback, bench.NFQueue}
	rates, allocs := map[string][]float64{}, map[string][]float64{}
	for b.Loop() {
		for _, c := range contenders {
			got, err := bench.Measure(c, 1000, time.Second)
			check(b, err)
			rates[c.Name], allocs[c.Name] = append(rates[c.Name], got.Packets), append(allocs[c.Name], got.Allocs)
		}
	}
	for _, c := range contenders {
		b.ReportMetric(median(rates[c.Name]), c.Name+"-packets/s")
	}
	b.ReportMetric(median(rates["nfqueue"])/median(rates["plain-callback"]), "nfqueue/callback")
	b.ReportMetric(median(rates["nfqueue"])/median(rates["kernel"]), "nfqueue/kernel")
	b.ReportMetric(median(allocs["nfqueue"]), "nfqueue-allocs/packet")
}
