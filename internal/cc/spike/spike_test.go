package spike

import (
	"testing"
	"time"
)

func TestEntersAtAHalfAndLeavesAtAThird(t *testing.T) {
	var d Detector
	for _, step := range []struct {
		rott   time.Duration
		inside bool
	}{{-100, false}, {-40, true}, {-79, true}, {-81, false}, {-71, false}, {-69, true}} {
		if d.Observe(step.rott); d.Inside() != step.inside {
			t.Errorf("at %d, inside is %v", step.rott, d.Inside())
		}
	}
	if d.Forget(1); d.Rise() != 0 {
		t.Errorf("after forgetting, the rise is %v", d.Rise())
	}
}

func TestRangeOf20To80(t *testing.T) {
	var d Detector
	d.Observe(80)
	d.Observe(20)
	inside := []bool{false, false, true, true, true, false}
	for i, rott := range []time.Duration{45, 50, 55, 45, 40, 39} {
		if d.Observe(rott); d.Inside() != inside[i] {
			t.Errorf("at %d, inside is %v", rott, d.Inside())
		}
	}
}
