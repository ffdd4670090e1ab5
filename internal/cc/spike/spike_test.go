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
