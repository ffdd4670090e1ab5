package control

import (
	"errors"
	"fmt"
	"math"

	"github.com/rplxcp/xcp/header"
)

// The gains of Katabi, Handley and Rohrs.
const (
	defaultAlpha = 0.4
	defaultBeta  = 0.226
)

// Config holds a controller's parameters. Only Tag is required.
type Config struct {
	// Tag names this interface in the Limiter field. It must not be zero.
	Tag header.Tag

	// Alpha and Beta are XCP's gains on spare capacity and on the queue. They
	// default to 0.4 and 0.226. Eq. 2 ties them together, so if one is zero it
	// follows from the other.
	Alpha, Beta float64

	// QueueMin makes XCP drain the persistent queue Q_min, as the original does,
	// rather than the queue at the interval's end, Q_end.
	QueueMin bool

	// Split says that packets without a header wait in a queue of their own. The
	// controller then steers XCP to a share of the link; see [Controller.Beside].
	Split bool

	// Pooling makes MaxMin lend what layered flows have reserved and cannot send, so
	// that some of them get one more layer.
	Pooling bool
}

// resolve fills in the defaults, and holds the gains to eq. 2:
// 0 < α < π/(4√2) and β = α²√2.
func (c Config) resolve() (Config, error) {
	const (
		maxAlpha  = math.Pi / (4 * math.Sqrt2)
		tolerance = 0.01 // lets β be typed with three digits
	)
	switch {
	case c.Alpha == 0 && c.Beta == 0:
		c.Alpha, c.Beta = defaultAlpha, defaultBeta
	case c.Beta == 0:
		c.Beta = c.Alpha * c.Alpha * math.Sqrt2
	case c.Alpha == 0:
		c.Alpha = math.Sqrt(c.Beta / math.Sqrt2)
	}
	stable := c.Alpha * c.Alpha * math.Sqrt2
	switch {
	case c.Tag == 0:
		return c, errors.New("the controller's tag must not be zero")
	case !(c.Alpha > 0 && c.Alpha < maxAlpha):
		return c, fmt.Errorf("alpha %.4g is not stable: it must lie between 0 and %.3f", c.Alpha, maxAlpha)
	case !(math.Abs(c.Beta-stable) <= tolerance*stable):
		return c, fmt.Errorf("beta %.4g is not stable with alpha %.4g: use %.3g, or leave it out", c.Beta, c.Alpha, stable)
	}
	return c, nil
}
