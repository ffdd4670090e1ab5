package dataplane

import (
	"github.com/rplxcp/xcp/internal/clock"
	"github.com/rplxcp/xcp/internal/nfq"
	"github.com/rplxcp/xcp/queue"
)

// A Device takes the packets that are about to leave an interface, in batches,
// and sends them on when told. None of its methods blocks, and none is safe for
// concurrent use.
type Device interface {
	// FD returns a descriptor that polls as readable while packets wait.
	FD() int
	// Read adds a batch of packets, with their Data set, to a list. It reports
	// whether more may wait.
	Read(into *queue.List) (more bool, err error)
	// Write takes back the packets of a list, and sends those not dropped.
	Write(done *queue.List) error
	// TakeLosses returns what the kernel has dropped since the last call.
	TakeLosses() Losses
	// Detach lets new packets pass by. Those already taken can still be read
	// and written.
	Detach() error
	// Close undoes all that opening the device did.
	Close() error
}

// Losses counts the packets that were dropped outside a Port.
type Losses struct {
	Overrun int64 // they were not read in time
	Flushed int64 // the kernel discarded them after they were read
}

// OpenNFQueue takes every IP packet that leaves the interface dev, by way of an
// nftables table named "xcprouter-" and dev. It needs CAP_NET_ADMIN. If the
// process dies, packets pass as they did before.
func OpenNFQueue(dev string) (Device, error) {
	q, err := nfq.Open(nfq.Config{Table: "xcprouter-" + dev, Dev: dev, CopyLen: nfq.WholePacket})
	if err != nil {
		return nil, err
	}
	return nfQueue{q}, nil
}

type nfQueue struct{ *nfq.Queue }

func (q nfQueue) Read(into *queue.List) (bool, error) {
	return q.Queue.Read(clock.Reading{}, into) // packets on their way out have no timestamps
}

func (q nfQueue) TakeLosses() Losses {
	overrun, flushed := q.Queue.TakeLosses()
	return Losses{overrun, flushed}
}
