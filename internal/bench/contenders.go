package bench

import (
	"context"
	"errors"

	nfqueue "github.com/florianl/go-nfqueue/v2"
	"github.com/mdlayher/netlink"

	"github.com/rplxcp/xcp/header"
	"github.com/rplxcp/xcp/internal/link"
	"github.com/rplxcp/xcp/internal/namespace"
	"github.com/rplxcp/xcp/internal/nfq"
	"github.com/rplxcp/xcp/internal/notation"
	"github.com/rplxcp/xcp/internal/router"
	"github.com/rplxcp/xcp/internal/stats"
)

// A Contender is a way of forwarding packets out of an interface.
type Contender struct {
	Name  string
	start func(egress *namespace.Interface) (stop func() error, err error)
}

// The contenders.
var (
	// Kernel is plain forwarding.
	Kernel = Contender{"kernel", func(*namespace.Interface) (func() error, error) { return func() error { return nil }, nil }}
	// Callback is go-nfqueue as its manual shows it, with no controller or queue.
	Callback = Contender{"plain-callback", startCallback}
	// NFQueue is the router, with its controller, queue and shaper.
	NFQueue = Contender{"nfqueue", startRouter}
)

type readiness chan struct{}

func (r readiness) Ready()           { close(r) }
func (readiness) Sample(*stats.Port) {}

// startRouter shapes at a rate that is never reached, so that the shaper does
// all its work and holds nothing back.
func startRouter(egress *namespace.Interface) (func() error, error) {
	config := router.Config{Dev: egress.Name, Port: link.Spec{Capacity: link.Steady(notation.MaxRate), Discipline: link.XCP}}
	ready, ended := make(readiness), make(chan struct{})
	stop := background(func(ctx context.Context) error {
		defer close(ended)
		return egress.Node.Do(func() error {
			_, err := router.Run(ctx, config, ready)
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

// lower is the least that a router does to a packet.
func lower(packet []byte) {
	if at, reason := header.Find(packet, header.DefaultPort); reason == header.Found {
		h := at.Read(packet)
		h.Delta, h.Limiter = 0, 1
		at.Rewrite(packet, &h)
	}
}

func startCallback(egress *namespace.Interface) (stop func() error, err error) {
	const number = 1
	err = egress.Node.Do(func() error {
		q, err := nfqueue.Open(&nfqueue.Config{NfQueue: number, MaxPacketLen: 0xffff, Copymode: nfqueue.NfQnlCopyPacket})
		if err != nil {
			return err
		}
		onPacket := func(a nfqueue.Attribute) int {
			lower(*a.Payload)
			_ = q.SetVerdictWithOption(*a.PacketID, nfqueue.NfAccept, nfqueue.WithAlteredPacket(*a.Payload)) // what fails is not counted
			return 0
		}
		err = errors.Join(
			q.SetOption(netlink.NoENOBUFS, true),
			q.RegisterWithErrorFunc(context.Background(), onPacket, func(error) int { return 0 }))
		var remove func() error
		if err == nil {
			remove, err = nfq.Divert(nfq.Config{Table: "bench", Dev: egress.Name}, number)
		}
		if err != nil {
			return errors.Join(err, q.Close())
		}
		stop = func() error { return errors.Join(remove(), q.Close()) }
		return nil
	})
	return stop, err
}
