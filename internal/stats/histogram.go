package stats

import (
	"maps"
	"math"
	"math/bits"
	"slices"
)

// A Distribution describes a set of values.
type Distribution struct {
	Mean float64 `json:"mean"`
	P50  float64 `json:"p50"`
	P95  float64 `json:"p95"`
	P99  float64 `json:"p99"`
	Max  float64 `json:"max"`
	// Histogram holds pairs of a value and its weight, so that the
	// distributions of several intervals can be merged.
	Histogram [][2]float64 `json:"histogram,omitempty"`
}

func (d *Distribution) weight() (total float64) {
	for _, bin := range d.Histogram {
		total += bin[1]
	}
	return total
}

func (d *Distribution) setPercentiles() {
	total := d.weight()
	percentile := func(part float64) float64 {
		left := part * total
		for _, bin := range d.Histogram {
			if left -= bin[1]; left <= 0 {
				return bin[0]
			}
		}
		return 0
	}
	d.P50, d.P95, d.P99 = percentile(0.5), percentile(0.95), percentile(0.99)
}

// Values are exact up to 2<<precision, and then within 1 part in 1<<precision.
const (
	precision = 7
	buckets   = (33 - precision) << precision
)

// A Histogram collects whole numbers below 2³², with weights, in fixed memory.
type Histogram struct {
	weights    [buckets]float64
	sum, total float64
	max        uint32
}

// Add counts a value.
func (h *Histogram) Add(value int64, weight float64) {
	v := uint32(min(max(value, 0), math.MaxUint32))
	h.weights[bucketOf(v)] += weight
	h.sum += float64(v) * weight
	h.total += weight
	h.max = max(h.max, v)
}

func bucketOf(v uint32) int {
	shift := max(bits.Len32(v)-precision-1, 0)
	return shift<<precision + int(v>>shift)
}

// leastIn returns the smallest value of a bucket.
func leastIn(bucket int) float64 {
	shift := max(bucket>>precision-1, 0)
	return float64(uint64(bucket-shift<<precision) << shift)
}

// Take empties the histogram, and describes its values divided by per.
func (h *Histogram) Take(per float64) Distribution {
	if h.total == 0 {
		return Distribution{}
	}
	d := Distribution{Mean: Round(h.sum/h.total/per, 4), Max: float64(h.max) / per}
	used := h.weights[:bucketOf(h.max)+1]
	for bucket, weight := range used {
		if weight > 0 {
			d.Histogram = append(d.Histogram, [2]float64{leastIn(bucket) / per, Round(weight, 9)})
		}
	}
	d.setPercentiles()
	clear(used)
	h.sum, h.total, h.max = 0, 0, 0
	return d
}

// A Merger joins distributions. The zero value is empty.
type Merger struct {
	weights         map[float64]float64
	sum, total, max float64
}

// Add merges d in, with its weights multiplied by part.
func (m *Merger) Add(d *Distribution, part float64) {
	if part == 0 {
		return
	}
	if m.weights == nil {
		m.weights = map[float64]float64{}
	}
	for _, bin := range d.Histogram {
		m.weights[bin[0]] += bin[1] * part
	}
	weight := d.weight() * part
	m.sum += d.Mean * weight
	m.total += weight
	m.max = max(m.max, d.Max)
}

// Result describes all that was merged.
func (m *Merger) Result() Distribution {
	if m.total == 0 {
		return Distribution{}
	}
	d := Distribution{Mean: Round(m.sum/m.total, 4), Max: m.max}
	for _, value := range slices.Sorted(maps.Keys(m.weights)) {
		d.Histogram = append(d.Histogram, [2]float64{value, Round(m.weights[value], 9)})
	}
	d.setPercentiles()
	return d
}
