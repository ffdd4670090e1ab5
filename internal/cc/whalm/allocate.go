// Package whalm is the layered multicast of Yin, Lin, Zhuang, Li and Ni, "Effective Video
// Multicast over Wireless Internet: Rate Allocation and End-System Based Adaptation".
// Receivers estimate their fair rates, a sample of them reports, and the sender fits its
// layers to those. docs/multicast.md has the rules, and package multicast the messages.
package whalm

import (
	"math"
	"slices"

	"github.com/rplxcp/xcp/unit"
)

// Level returns how many of some rising rates a rate affords, despite rounding on the wire.
func Level(rates []unit.Rate, rate unit.Rate) int {
	level, _ := slices.BinarySearch(rates, rate*(1+1e-6))
	return level
}

// Index returns a receiver's fairness index: the part of its rate that some layers can use.
func Index(layers []unit.Rate, rate unit.Rate) float64 {
	if level := Level(layers, rate); level > 0 {
		return min(float64(layers[level-1]/rate), 1)
	}
	return 0
}

// Reports holds receivers' rates, in memory that does not grow with their number.
type Reports struct {
	rates []unit.Rate // the operational ones, R
	bins  []bin       // of the reports from each of those up to the next
	count int
}

// A bin sums 1/r and 1/r².
type bin struct{ inverse, square float64 }

// NewReports returns an empty set, for layers that may take any of some rising rates.
func NewReports(rates []unit.Rate) *Reports {
	return &Reports{rates: rates, bins: make([]bin, len(rates))}
}

// Add counts a receiver's rate.
func (r *Reports) Add(rate unit.Rate) {
	r.count++
	if level := Level(r.rates, rate); level > 0 {
		b, inverse := &r.bins[level-1], 1/float64(rate)
		b.inverse, b.square = b.inverse+inverse, b.square+inverse*inverse
	}
}

// Reset empties the set.
func (r *Reports) Reset() {
	clear(r.bins)
	r.count = 0
}

// Best returns the cumulative rates of at most some layers that give the highest mean
// index. The base is fixed first, so that every receiver that can have a layer does. Ties
// go to fewer layers. For M rates and L layers it takes O(L·M²).
func (r *Reports) Best(most int) []unit.Rate {
	base := max(slices.IndexFunc(r.bins, func(b bin) bool { return b.inverse > 0 }), 0)
	// A layer at a rate with no report in its bin would do better at the next.
	choices := []int{base}
	for m := base + 1; m < len(r.bins); m++ {
		if r.bins[m].inverse > 0 {
			choices = append(choices, m)
		}
	}
	above := make([]float64, len(choices)+1) // H: Σ 1/r of the reports that afford each
	for i, m := range slices.Backward(choices) {
		above[i] = above[i+1] + r.bins[m].inverse
	}

	// gain[i] is the most that so many layers add to the base's sum of indices, with the
	// top one at choice i, and below[l][i] is the choice under that.
	most = min(most, len(choices))
	gain, below, top := make([]float64, len(choices)), make([][]int, most), 0
	for l := 1; l < most; l++ {
		below[l] = make([]int, len(choices))
		for i := len(choices) - 1; i >= l; i-- {
			gain[i] = math.Inf(-1)
			for j := l - 1; j < i && (l > 1 || j == 0); j++ {
				if g := gain[j] + float64(r.rates[choices[i]]-r.rates[choices[j]])*above[i]; g > gain[i] {
					gain[i], below[l][i] = g, j
				}
			}
		}
		top = l + slices.Index(gain[l:], slices.Max(gain[l:]))
	}
	// Each choice has a report of its own to serve, so a further layer always gains.
	layers := make([]unit.Rate, most)
	for l := most - 1; l > 0; l-- {
		layers[l], top = r.rates[choices[top]], below[l][top]
	}
	layers[0] = r.rates[base]
	return layers
}

// Indices returns the mean and the standard deviation of the reports' indices, under
// layers at operational rates.
func (r *Reports) Indices(layers []unit.Rate) (mean, deviation float64) {
	var square float64
	for m, b := range r.bins {
		if level := Level(layers, r.rates[m]); level > 0 {
			used := float64(layers[level-1])
			mean += used * b.inverse / float64(r.count)
			square += used * used * b.square / float64(r.count)
		}
	}
	return mean, math.Sqrt(max(square-mean*mean, 0))
}
