package xcp

import (
	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/unit"
)

// headroom is the grant that a layer needs, over its rate, before it is added.
// Without it a share that sits on a boundary adds and drops a layer for ever.
const headroom = 1.03

// reach is the most that a flow asks for, over its top layer. A grant only nears what
// is asked, so that must lie past the headroom.
const reach = 1.04

// NewRPL returns the layered sender of RPL-XCP. layers holds at least one
// cumulative rate, lowest first.
func NewRPL(layers []unit.Rate) *RPL {
	r := new(RPL)
	r.law = &r.rpl
	r.SetLayers(layers)
	return r
}

// An RPL is a cc.Control whose layers can change.
type RPL struct {
	control
	rpl rpl
}

// SetLayers takes new rates, as those of live video are measured.
func (r *RPL) SetLayers(layers []unit.Rate) {
	r.want, r.rpl.layers, r.rpl.top = reach*layers[len(layers)-1], layers, min(r.rpl.top, len(layers)-1)
	r.rpl.setGrant(cc.Path{}, r.rpl.granted)
}

// rpl sends the highest layer that its grant affords, and reserves the rest.
// That is eqs. 6 to 21, for layers of any size.
type rpl struct {
	layers  []unit.Rate
	granted unit.Rate // G
	top     int       // the index of the highest layer being sent
}

func (r *rpl) grant(cc.Path) unit.Rate { return r.granted }

func (r *rpl) setGrant(_ cc.Path, grant unit.Rate) {
	r.granted = max(grant, r.layers[0])
	for r.top+1 < len(r.layers) && r.granted >= headroom*r.layers[r.top+1] {
		r.top++
	}
	for r.granted < r.layers[r.top] {
		r.top--
	}
}

func (r *rpl) plan(path cc.Path) cc.Plan {
	sending := r.layers[r.top]
	// The last layer's headroom is kept but not claimed: no layer could use it.
	claimed := min(r.granted, r.layers[len(r.layers)-1])
	return cc.Plan{
		Rate:     sending,
		Reserved: claimed - sending,
		InFlight: rateInFlight(path, r.granted),
		Layer:    r.top + 1,
	}
}
