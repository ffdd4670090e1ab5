package bench

import (
	"context"

	"github.com/rplxcp/xcp/internal/link"
	"github.com/rplxcp/xcp/internal/namespace"
	"github.com/rplxcp/xcp/internal/notation"
	"github.com/rplxcp/xcp/internal/router"
)

// A Contender is a way of forwarding packets.
type Contender string

// The baselines. Each dataplane is a contender too, under its own name.
const (
	Kernel   Contender = "kernel"
	TBF      Contender = "kernel-tbf"
	Callback Contender = "plain-callback"
	Water    Contender = "plain-water"
)

// EBPFSingle is eBPF with --classes single, which spares it the kernel's HTB.
const EBPFSingle Contender = "ebpf-single"

// Contenders lists them all, each dataplane after what it is to be compared with.
var Contenders = []Contender{Kernel, TBF, EBPFSingle, Contender(link.EBPF), Callback, Contender(link.NFQueue), Water, Contender(link.TUN)}

// ParseContender reads a contender's name.
func ParseContender(text string) (Contender, error) { return notation.Choice(text, Contenders...) }

// unreached is the shapers' rate, at which they do all their work and hold nothing
// back.
const unreached = notation.MaxRate

func (c Contender) start(line *namespace.Line) (stop func() error, err error) {
	switch c {
	case Kernel:
		return startNothing(line)
	case TBF:
		return startTBF(line)
	case Callback:
		return startCallback(line)
	case Water:
		return startWater(line)
	case EBPFSingle:
		return startRouter(line, link.EBPF, link.Single)
	}
	return startRouter(line, link.Dataplane(c), link.Split)
}

func startRouter(line *namespace.Line, dataplane link.Dataplane, classes link.Classes) (func() error, error) {
	config := router.Config{Dev: line.Egress.Name, Port: link.Spec{Capacity: link.Steady(unreached), Discipline: link.XCP, Classes: classes, Dataplane: dataplane}}
	ready, ended := make(chan struct{}), make(chan struct{})
	stop := background(func(ctx context.Context) error {
		defer close(ended)
		return line.Egress.Node.Do(func() error {
			r, err := router.Start(config)
			if err == nil {
				close(ready)
				_, err = r.Serve(ctx)
			}
			return err
		})
	})
	select {
	case <-ready:
		return stop, nil
	case <-ended:
		return nil, stop()
	}
}
