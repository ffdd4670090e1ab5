// Package scheme names the congestion controls, and builds a flow's sender
// from the settings that flags and scenario files share.
package scheme

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rplxcp/xcp/internal/cc"
	"github.com/rplxcp/xcp/internal/cc/xcp"
	"github.com/rplxcp/xcp/internal/notation"
	"github.com/rplxcp/xcp/internal/transport"
	"github.com/rplxcp/xcp/internal/wire"
	"github.com/rplxcp/xcp/unit"
)

// A Name is a congestion control.
type Name string

// Our own controls, and the rivals that only the lab runs.
const (
	Window Name = "window"
	Rate   Name = "rate"
	RPL    Name = "rpl"

	UDP   Name = "udp"
	Reno  Name = "reno"
	Cubic Name = "cubic"
	BBR   Name = "bbr"
)

var (
	own    = []Name{Window, Rate, RPL}
	kernel = []Name{Reno, Cubic, BBR}
)

// ParseOwn reads the name of a control that xcphost runs.
func ParseOwn(text string) (Name, error) { return notation.Choice(text, own...) }

// Parse reads the name of any control.
func Parse(text string) (Name, error) {
	return notation.Choice(text, slices.Concat(own, []Name{UDP}, kernel)...)
}

// Own reports whether xcphost runs n.
func (n Name) Own() bool { return slices.Contains(own, n) }

// TCP reports whether n is one of the kernel's.
func (n Name) TCP() bool { return slices.Contains(kernel, n) }

// The range of a packet's size, as a whole IP packet, and of t_d, in RTTs.
const (
	MinSize   unit.Bytes = 100
	MaxSize   unit.Bytes = 9000
	MaxPeriod            = 2
)

// ParseSize reads a packet's size.
func ParseSize(text string) (unit.Bytes, error) { return notation.Size(text, MinSize, MaxSize) }

// ParsePeriod reads t_d.
func ParsePeriod(text string) (float64, error) { return notation.RTTs(text, MaxPeriod) }

// Settings describes a flow.
type Settings struct {
	CC      Name
	Size    unit.Bytes
	MaxRate unit.Rate
	Layers  []unit.Rate // cumulative; only for RPL
	Period  float64     // t_d, in RTTs
}

// Defaults returns the settings of a flow of which nothing is said.
func Defaults() Settings {
	return Settings{CC: Rate, Size: 1000, MaxRate: notation.MaxRate, Period: 0.1}
}

// Check reports settings that contradict each other.
func (s *Settings) Check() error {
	switch {
	case s.CC != RPL:
		return nil
	case len(s.Layers) == 0:
		return errors.New("an rpl flow needs layers, such as 500kbit, 1500kbit, 2500kbit")
	case s.Layers[0] > s.MaxRate:
		return fmt.Errorf("the base layer of %v is above the flow's maximum rate of %v", s.Layers[0], s.MaxRate)
	}
	return nil
}

// Fit returns the most that the flow can send within a rate: that rate, or its
// highest layer that fits. The base layer always does.
func (s *Settings) Fit(rate unit.Rate) unit.Rate {
	if rate = min(rate, s.MaxRate); s.CC != RPL {
		return rate
	}
	layers := s.layersWithin(rate)
	return layers[len(layers)-1]
}

func (s *Settings) layersWithin(rate unit.Rate) []unit.Rate {
	above, _ := slices.BinarySearch(s.Layers, rate+unit.Bit/2) // despite rounding
	return s.Layers[:max(above, 1)]
}

// Sender returns the configuration of a flow of one of our own controls.
func (s *Settings) Sender(envelope unit.Bytes, nonce wire.ID) transport.SenderConfig {
	return transport.SenderConfig{Control: s.control(), Size: s.Size, Envelope: envelope, Period: s.Period, Nonce: nonce}
}

func (s *Settings) control() cc.Control {
	switch s.CC {
	case Window:
		return xcp.NewWindow(s.MaxRate)
	case RPL:
		return xcp.NewRPL(s.layersWithin(s.MaxRate))
	default:
		return xcp.NewRate(s.MaxRate)
	}
}
