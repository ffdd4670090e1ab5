package video

// A gate lets through the frames of the layers allowed, and changes between them only
// where a decoder can follow.
type gate struct {
	ladder bool
	rung   int // of a ladder: the one being sent
	// whole says of each temporal layer that no frame it still refers to was left out.
	whole [MaxLayers]bool
}

// admit decides on a frame. top is the highest of the flow's layers that is allowed,
// from zero, or negative if none is.
func (g *gate) admit(f *Frame, top int) bool {
	if g.ladder {
		if f.Rung == top && f.Key() {
			g.rung = top
		}
		if f.Rung != g.rung {
			return false
		}
		if top >= 0 {
			top = MaxLayers // a rung is sent whole until the next can take over
		}
	}
	admitted := f.Layer <= top
	for _, whole := range g.whole[:f.layersNeeded()] {
		admitted = admitted && whole
	}
	switch {
	case !admitted:
		clear(g.whole[f.Layer:])
	case f.Key():
		g.whole = [MaxLayers]bool{true, true, true, true}
	default:
		g.whole[f.Layer] = true
	}
	return admitted
}

// lose notes that a rung has missed a frame, of any layer.
func (g *gate) lose(rung int) {
	if !g.ladder || rung == g.rung {
		clear(g.whole[:])
	}
}
