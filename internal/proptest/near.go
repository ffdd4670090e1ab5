package proptest

import (
	"math"
	"testing"
)

// Near fails a test unless a figure is within a millionth part of the one wanted, which
// is as close as a figure of seven digits can be given.
func Near[T ~float64 | ~int64](t *testing.T, what string, got, want T) {
	t.Helper()
	if !(math.Abs(float64(got-want)) <= 1e-6*math.Abs(float64(want))) {
		t.Errorf("%s is %.9g, want %.9g", what, float64(got), float64(want))
	}
}
