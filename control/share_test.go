package control

import (
	"math"
	"testing"

	"github.com/rplxcp/xcp/unit"
)

func TestShareOfTheLink(t *testing.T) {
	one := flow{10, 0, rtt}
	for name, c := range map[string]struct {
		flows                []flow
		other                unit.Bytes // in 100 ms, of which the link carries 200,000
		neighbour            Neighbour
		available, guarantee float64
	}{
		"alone":                   {[]flow{one}, 0, Neighbour{}, 1, 0.99},
		"one each":                {[]flow{one}, 190_000, Neighbour{Flows: 1}, 0.5, 0.6},
		"three against a flood":   {[]flow{one, one, one}, 400_000, Neighbour{Flows: 1}, 0.75, 0.8},
		"beside light flows":      {[]flow{one}, 20_000, Neighbour{Flows: 9}, 0.9, 0.92},
		"which have a queue":      {[]flow{one}, 20_000, Neighbour{Flows: 9, Queued: 40_000}, 0.7, 0.76},
		"the first to come":       {nil, 200_000, Neighbour{Flows: 3}, 0.25, 0.3},
		"against a host of flows": {[]flow{one}, 200_000, Neighbour{Flows: 900}, 0.02, 0.024},
	} {
		d := newDriver(t, Config{Split: true})
		for range 60 {
			d.Arrive(c.other, nil, 0)
			d.Beside(c.neighbour)
			d.interval(0, c.flows...)
		}
		s := d.State()
		near(t, name+": the rate available", s.Available, unit.Rate(c.available)*capacity, 1)
		near(t, name+": φ", s.Aggregate, 0.4*(s.Available-unit.Rate(100_000*len(c.flows))), 1)
		if math.Abs(s.Guarantee-c.guarantee) > 1e-6 {
			t.Errorf("%s: the guarantee is %g", name, s.Guarantee)
		}
	}
}
