package claims

import (
	"strings"
	"testing"

	"github.com/rplxcp/xcp/internal/scenario"
	"github.com/rplxcp/xcp/internal/sim"
)

func TestEveryClaimHoldsInVirtualTime(t *testing.T) {
	for _, name := range Scenarios() {
		e, err := scenario.Load(name, scenario.Overrides{})
		if err != nil {
			t.Fatal(err)
		}
		for _, s := range e.Points {
			t.Run(name+"/"+s.Label, func(t *testing.T) {
				t.Parallel()
				r, err := sim.Run(t.Context(), s, nil)
				if err != nil {
					t.Fatal(err)
				}
				if misses, claimed := Check(r); !claimed || len(misses) > 0 {
					t.Errorf("claimed %v, and missed:\n%s", claimed, strings.Join(misses, "\n"))
				}
			})
		}
	}
}

func TestClaimsFailWithoutXCP(t *testing.T) {
	for _, name := range []string{"rpl-layers", "xcp-rate", "intruder"} {
		text, _ := scenario.Bundled(name)
		e, err := scenario.Parse(name, strings.ReplaceAll(text, "queue: xcp", "queue: droptail"), scenario.Overrides{})
		if err != nil {
			t.Fatal(err)
		}
		r, err := sim.Run(t.Context(), e.Points[0], nil)
		if err != nil {
			t.Fatal(err)
		}
		if misses, _ := Check(r); len(misses) == 0 {
			t.Errorf("%s meets its claims with a plain FIFO", name)
		}
	}
}
