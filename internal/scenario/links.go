package scenario

import (
	"slices"

	"github.com/rplxcp/xcp/internal/link"
	"github.com/rplxcp/xcp/internal/notation"
	"github.com/rplxcp/xcp/internal/yamlfile"
)

func (r *reader) readLink(v yamlfile.Value) {
	m := v.Mapping("a link", "name", "from", "to", "rate", "schedule", "trace", "delay", "loss",
		"queue", "limit", "overhead", "alpha", "beta", "drain", "dataplane", "cores")
	if len(r.s.Links) == MaxLinks {
		m.Failf("there are more than %d links", MaxLinks)
	}
	var from, to string
	yamlfile.Set(m.Need("from"), &from, parseName)
	yamlfile.Set(m.Need("to"), &to, parseName)

	l := Link{Name: from + "-" + to, From: r.addRouter(from), To: r.addRouter(to), Loss: readLoss(m.Get("loss"))}
	yamlfile.Set(m.Get("name"), &l.Name, parseName)
	yamlfile.Set(m.Get("delay"), &l.Delay, durationWithin(0, MaxRTT/2))
	r.readPort(m, &l.Port)

	if from == to {
		m.At("to").Failf("the link goes from %s to itself", from)
	} else if r.s.Route(l.From, l.To) != nil {
		m.Failf("%s and %s are already connected: a loop would make the routes ambiguous", from, to)
	}
	r.claim(m.At("name"), "link", l.Name)
	r.s.Links = append(r.s.Links, l)
}

func (r *reader) addRouter(name string) int {
	if i := slices.Index(r.s.Routers, name); i >= 0 {
		return i
	}
	r.s.Routers = append(r.s.Routers, name)
	return len(r.s.Routers) - 1
}

func (r *reader) readPort(m yamlfile.Mapping, port *link.Spec) {
	*port = link.Spec{Capacity: r.readCapacity(m), Discipline: link.XCP, Drain: link.QueueEnd, Dataplane: link.NFQueue, Cores: 1}
	yamlfile.Set(m.Get("queue"), &port.Discipline, link.ParseDiscipline)
	yamlfile.Set(m.Get("limit"), &port.Limit, notation.Limit)
	yamlfile.Set(m.Get("overhead"), &port.Overhead, notation.Overhead)
	yamlfile.Set(m.Get("alpha"), &port.Alpha, link.ParseGain)
	yamlfile.Set(m.Get("beta"), &port.Beta, link.ParseGain)
	yamlfile.Set(m.Get("drain"), &port.Drain, link.ParseDrain)
	yamlfile.Set(m.Get("dataplane"), &port.Dataplane, link.ParseDataplane)
	yamlfile.Set(m.Get("cores"), &port.Cores, link.ParseCores)
	onlyIf(m, port.Discipline == link.XCP, "queue", "alpha", "beta", "drain")
	if r.file.Err() != nil {
		return
	}
	if err := port.Check(); err != nil {
		m.Failf("%v", err)
	}
}

// onlyIf refuses keys that would have no effect, given the value of another.
// If that one is swept, they are for its other values.
func onlyIf(m yamlfile.Mapping, apply bool, because string, keys ...string) {
	for _, key := range keys {
		if v := m.Get(key); v.Present() && !apply && !m.Get(because).IsVariable() {
			v.Failf("%s has no effect with this %s", key, because)
		}
	}
}

func (r *reader) readCapacity(m yamlfile.Mapping) link.Capacity {
	rate, schedule, trace := m.Get("rate"), m.Get("schedule"), m.Get("trace")
	switch {
	case rate.Present() && !schedule.Present() && !trace.Present():
		steady := link.Steady(0)
		yamlfile.Set(rate, &steady[0].Rate, notation.Rate)
		return steady
	case schedule.Present() && !rate.Present() && !trace.Present():
		var steps link.Schedule
		for _, pair := range schedule.Pairs() {
			pair.Key.Check(steps.Append(pair.Key.Text(), pair.Value.Text()))
		}
		if len(steps) == 0 {
			schedule.Failf("the schedule has no steps: write it like {0s: 1mbit, 40s: 2.5mbit}")
		}
		return steps
	case trace.Present() && !rate.Present() && !schedule.Present():
		read, err := r.traces.read(trace.Text(), trace.Source())
		trace.Check(err)
		return read
	}
	m.Failf(`a link needs exactly one of "rate", "schedule" and "trace"`)
	return nil
}

// readLoss reads a probability of random loss, or a model with its parameters.
func readLoss(v yamlfile.Value) link.Loss {
	var loss link.Loss
	if !v.IsMapping() {
		if yamlfile.Set(v, &loss.GoodToBad, notation.Probability); loss.GoodToBad > 0 {
			loss.Model = link.Random
		}
		return loss
	}
	m := v.Mapping("a loss model", "model", "good_to_bad", "bad_to_bad")
	yamlfile.Set(m.Need("model"), &loss.Model, func(text string) (link.LossModel, error) {
		return notation.Choice(text, link.TwoState, link.GilbertElliott)
	})
	yamlfile.Set(m.Need("good_to_bad"), &loss.GoodToBad, notation.Probability)
	yamlfile.Set(m.Need("bad_to_bad"), &loss.BadToBad, notation.Probability)
	return loss
}

// Route returns the hops from one router to another, or nil if there are none.
// Links form no loop, so there is at most one way.
func (s *Scenario) Route(from, to int) []Hop { return s.routeAvoiding(from, to, -1) }

func (s *Scenario) routeAvoiding(from, to int, back Hop) []Hop {
	for hop := range Hop(2 * len(s.Links)) {
		start, end := s.Ends(hop)
		if start != from || hop == back {
			continue
		}
		if end == to {
			return []Hop{hop}
		}
		if rest := s.routeAvoiding(end, to, hop.Back()); rest != nil {
			return append([]Hop{hop}, rest...)
		}
	}
	return nil
}
